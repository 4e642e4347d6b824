apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: plantfit
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: plantfit }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 60 }
  behavior:
    # A replica that goes takes its compiled models along.
    scaleDown: { stabilizationWindowSeconds: 600 }
