# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridverdict

resources:
  - namespace.yaml
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml

images:
  - name: gridverdict
    newName: registry.example.org/gridverdict # where you pushed it
    newTag: 0.1.0

# The name gets a hash of the files, so a change to one of them restarts the pods. List case and policy files here too.
configMapGenerator:
  - name: gridverdict
    files:
      - gridverdict.toml
