apiVersion: v1
kind: Service
metadata:
  name: operator
spec:
  selector: {app.kubernetes.io/name: tieline}
  ports:
    - {name: http, port: 8000, targetPort: http}
