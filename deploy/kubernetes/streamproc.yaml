apiVersion: v1
kind: Service
metadata:
  name: streamproc
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # its metrics matter most when it is not ready
  selector: {app.kubernetes.io/name: streamproc}
  ports: [{name: http, port: 9470}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamproc
spec:
  serviceName: streamproc
  # Otherwise a pod that is not ready, as with a wrong site file, is never replaced.
  podManagementPolicy: Parallel
  replicas: 1  # a second would give every result twice
  selector:
    matchLabels: {app.kubernetes.io/name: streamproc}
  template:
    metadata:
      labels: {app.kubernetes.io/name: streamproc}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9470"}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: streamproc
          image: streamproc
          ports: [{name: http, containerPort: 9470}]
          env:
            - name: MQTT_PASSWORD
              valueFrom: {secretKeyRef: {name: streamproc-mqtt, key: password}}
          livenessProbe: {httpGet: {path: /healthz, port: http}, initialDelaySeconds: 30, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 10}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: site, mountPath: /etc/streamproc, readOnly: true}
            - {name: state, mountPath: /var/lib/streamproc}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: site, configMap: {name: streamproc-site}}
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 5Gi}}
