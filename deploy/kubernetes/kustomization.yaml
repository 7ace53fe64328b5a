# One instance for one site. For each site, copy this folder, change the suffix and label, edit site.yaml, and:
#   kubectl create secret generic streamproc-mqtt --from-literal=password=...
#   kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -ridge
labels:
  - {pairs: {app.kubernetes.io/instance: ridge}, includeSelectors: true}
resources: [streamproc.yaml]
configMapGenerator:
  - {name: streamproc-site, files: [site.yaml]}
images:
  - {name: streamproc, newName: registry.example/streamproc, newTag: "0.3.0"}
