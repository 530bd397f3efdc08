apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridverdict
  labels:
    app.kubernetes.io/name: gridverdict
spec:
  # State is in Kafka, so any replica can take over any grid. One with no partition is a ready standby.
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: gridverdict
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gridverdict
    spec:
      # Longer than the stop_seconds setting, so that the last checkpoint is written.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false # they would add GRIDVERDICT_* variables
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: gridverdict
      containers:
        - name: gridverdict
          image: gridverdict:0.1.0
          args: [serve, --config, /etc/gridverdict/gridverdict.toml]
          ports:
            - name: metrics
              containerPort: 9464
          # The port opens once the cases are read, which takes a while for a large one.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          # Passes while Kafka is down, since a restart would not help.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          # Holds a rollout until the new pod has joined the group and restored its grids.
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          # No CPU limit: throttling would delay verdicts whenever a background search runs.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: settings, mountPath: /etc/gridverdict, readOnly: true}
            - {name: kafka-secrets, mountPath: /run/secrets/kafka, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: gridverdict}
        - name: kafka-secrets
          secret: {secretName: gridverdict-kafka, optional: true}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
