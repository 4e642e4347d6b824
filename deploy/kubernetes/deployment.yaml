# Needs two secrets: plantfit-tls (tls.crt, tls.key) and plantfit-tokens (tokens).
apiVersion: apps/v1
kind: Deployment
metadata:
  name: plantfit
  labels: { app.kubernetes.io/name: plantfit }
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels: { app.kubernetes.io/name: plantfit }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: plantfit }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9464" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would set variables named PLANTFIT_*
      terminationGracePeriodSeconds: 75 # the drain's delay and timeout, and a little more
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: plantfit }
      containers:
        - name: plantfit
          image: plantfit:0.1.0 # put your registry before it
          env:
            - { name: PLANTFIT_LISTEN, value: "0.0.0.0:50051" }
            - { name: PLANTFIT_METRICS, value: "0.0.0.0:9464" }
            - { name: PLANTFIT_TLS_CERT, value: /secrets/tls/tls.crt }
            - { name: PLANTFIT_TLS_KEY, value: /secrets/tls/tls.key }
            - { name: PLANTFIT_TOKEN_FILE, value: /secrets/tokens/tokens }
            - { name: PLANTFIT_MAX_CALLS, value: "8" }
            - { name: PLANTFIT_MAX_MEMORY_MIB, value: "4096" }
            - { name: PLANTFIT_DRAIN_DELAY, value: "5" }
            - { name: PLANTFIT_DRAIN_TIMEOUT, value: "60" }
            # A container sees all of its node's cores, whatever its limit.
            - name: PLANTFIT_THREADS
              valueFrom:
                resourceFieldRef: { resource: limits.cpu }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: metrics, containerPort: 9464 }
          # Kubernetes' gRPC probe cannot speak TLS, so these use the HTTP port.
          startupProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: "2", memory: 6Gi }
            limits: { cpu: "2", memory: 6Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tls, mountPath: /secrets/tls, readOnly: true }
            - { name: tokens, mountPath: /secrets/tokens, readOnly: true }
      volumes:
        - name: tls
          secret: { secretName: plantfit-tls, defaultMode: 288 } # r--r-----
        - name: tokens
          secret: { secretName: plantfit-tokens, defaultMode: 288 }
