# Keeps the store in line all the time. README.md shows the Secret and the ConfigMap that it needs.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: factsync
spec:
  # The second waits on a lock in the database. With only CSV or MongoDB sources, or through a pooler, there is no lock:
  # use one replica, and `strategy: {type: Recreate}`.
  replicas: 2
  selector:
    matchLabels:
      app: factsync
  template:
    metadata:
      labels:
        app: factsync
    spec:
      # After SIGTERM the batch in flight finishes, and the store has 60 s to answer it.
      terminationGracePeriodSeconds: 75
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: factsync
          image: registry.example.com/factsync:0.1.0
          args:
            - watch
            - --perform-updates
            - --listen=0.0.0.0:9464
            - --log-format=json
            - /etc/factsync/reconcile.yaml
          envFrom:
            - secretRef:
                name: factsync
          ports:
            - name: metrics
              containerPort: 9464
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 250m
              memory: 1Gi
              ephemeral-storage: 4Gi
            limits:
              memory: 1Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/factsync
              readOnly: true
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: config
          configMap:
            name: factsync
        - name: tmp
          emptyDir:
            sizeLimit: 4Gi
