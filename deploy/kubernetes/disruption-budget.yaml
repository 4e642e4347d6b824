apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: plantfit
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: plantfit }
