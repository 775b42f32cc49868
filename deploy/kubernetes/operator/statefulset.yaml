apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: operator
spec:
  # A store has one writer.
  replicas: 1
  # Under the default, `apply` never replaces a pod that has not become ready.
  podManagementPolicy: Parallel
  serviceName: operator
  selector:
    matchLabels: {app.kubernetes.io/name: tieline}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tieline}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch  # or each start would open the store to the group
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # Kernels that are compiled for this node's processor then outlast the pod.
        # It also waits for any file that its arguments name.
        - name: prepare
          image: tieline
          command:
            - sh
            - -c
            - |
              trap 'exit 1' TERM
              [ -d /state/kernels ] || cp -R /home/tieline/kernels /state/kernels
              for file; do until [ -e "$file" ]; do sleep 1; done; done
            - prepare
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
      containers:
        - name: operator
          image: tieline
          command: [tieline, serve]
          env:
            - {name: NUMBA_CACHE_DIR, value: /state/kernels}
            - {name: TIELINE_HOST, value: 0.0.0.0}
            - {name: TIELINE_STATE_DIR, value: /state}
            - {name: TIELINE_SECRETS_DIR, value: /secrets}
            - name: TIELINE_WORKERS
              valueFrom:
                resourceFieldRef: {resource: limits.cpu}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          # On a processor unlike the one that built the image, a DSO first compiles its kernels.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: case, mountPath: /case, readOnly: true}
            - {name: tokens, mountPath: /secrets, readOnly: true}
            - {name: state, mountPath: /state}
      volumes:
        - name: case
          configMap: {name: case}
        - name: tokens
          secret: {secretName: tokens, defaultMode: 288}  # 0440
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
