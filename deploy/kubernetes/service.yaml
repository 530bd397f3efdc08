# Only for Prometheus to find each pod. A pod that is not ready is listed too: its metrics say why.
apiVersion: v1
kind: Service
metadata:
  name: gridverdict
  labels:
    app.kubernetes.io/name: gridverdict
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: gridverdict
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
