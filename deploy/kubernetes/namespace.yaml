apiVersion: v1
kind: Namespace
metadata:
  name: gridverdict
  labels:
    pod-security.kubernetes.io/enforce: restricted
