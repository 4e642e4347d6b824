# Headless: its name resolves to every ready replica, and the client takes them in turn, call by call.
# An ordinary Service would pin each client to one replica.
apiVersion: v1
kind: Service
metadata:
  name: plantfit
  labels: { app.kubernetes.io/name: plantfit }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: plantfit }
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
    - { name: metrics, port: 9464, targetPort: metrics }
