"""The Kubernetes files, on a real API server with its controllers. It has no node, so no pod gets ready."""

import json
import os
import shutil

import pytest
import trustme
import yaml

from tests.deploy.test_files import DEPLOY, passes
from tests.processes import Process, fetch, free_port, listens, wait_until

pytestmark = pytest.mark.slow


def tool(name):
    """From conda-forge, as in .ci/run. Debian's Prometheus is built without Kubernetes."""
    folder = os.environ.get("KUBERNETES_PROGRAMS", "")
    return shutil.which(name, path=folder) or pytest.skip(f"KUBERNETES_PROGRAMS names no folder with {name}")


@pytest.fixture
def kubectl(tmp_path, keep):
    def start(name, **options):
        words = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
        keep(Process([tool(name), *words], tmp_path / f"{name}.log", cwd=tmp_path).start())

    def kubectl(*words):
        return passes(tool("kubectl"), f"--kubeconfig={config}", f"--cache-dir={tmp_path}", *words)

    store, peers, port = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}", free_port()
    authority, pem, config = trustme.CA(), tmp_path / "server.pem", tmp_path / "kubeconfig"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    (tmp_path / "tokens").write_text("token,admin,1,system:masters\n")
    cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(tmp_path / "ca.pem")}
    parts = {"cluster": cluster, "user": {"token": "token"}, "context": {"cluster": "t", "user": "t"}}
    config.write_text(
        json.dumps({f"{k}s": [{"name": "t", k: x}] for k, x in parts.items()} | {"current-context": "t"})
    )
    start("etcd", listen_client_urls=store, advertise_client_urls=store, listen_peer_urls=peers)
    start(
        "kube-apiserver",
        etcd_servers=store,
        bind_address="127.0.0.1",
        advertise_address="127.0.0.1",
        endpoint_reconciler_type="none",
        secure_port=port,
        token_auth_file="tokens",
        service_cluster_ip_range="10.0.0.0/24",
        service_account_issuer="test",
        **dict.fromkeys(("tls_cert_file", "tls_private_key_file"), pem),
        **dict.fromkeys(("service_account_key_file", "service_account_signing_key_file"), pem),
    )
    wait_until(lambda: listens(port))
    controllers = "statefulset,serviceaccount"
    start(
        "kube-controller-manager",
        kubeconfig=config,
        secure_port=0,
        leader_elect=False,
        controllers=controllers,
    )
    wait_until(lambda: "default" in kubectl("get", "serviceaccounts", "--output=name"))
    return kubectl


def test_they_apply_a_pod_that_is_not_ready_gets_a_mended_site_file_and_prometheus_finds_it(
    kubectl, tmp_path, keep
):
    def site_files():
        pods = json.loads(kubectl("get", "pods", "--output=json"))["items"]
        return [v["configMap"]["name"] for pod in pods for v in pod["spec"]["volumes"] if "configMap" in v]

    own = shutil.copytree(DEPLOY / "kubernetes", tmp_path / "ridge")
    kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
    kubectl("apply", "--validate=strict", "--warnings-as-errors", "--kustomize", own)
    first = wait_until(site_files)
    (own / "site.yaml").write_text((own / "site.yaml").read_text().replace("T01", "T02"))
    kubectl("apply", "--kustomize", own)
    (mended,) = wait_until(lambda: (now := site_files()) != first and now, 60)
    assert "T02" in kubectl("get", "configmap", mended, "--output=yaml")

    address = json.dumps({"status": {"podIP": "127.0.0.1"}})
    kubectl("patch", "pod", "streamproc-ridge-0", "--subresource=status", "--patch", address)
    (job,) = yaml.safe_load((own / "prometheus.yml").read_text())["scrape_configs"]
    job["kubernetes_sd_configs"][0]["kubeconfig_file"] = str(tmp_path / "kubeconfig")
    listen = f"127.0.0.1:{free_port()}"
    job["relabel_configs"] += [{"target_label": "__address__", "replacement": listen}]  # no pod runs
    (own / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    keep(Process([tool("prometheus"), f"--web.listen-address={listen}"], own / "log", cwd=own).start())

    def targets():
        status, text = fetch(f"http://{listen}/api/v1/targets")
        return status == 200 and json.loads(text)["data"]["activeTargets"]

    (target,) = wait_until(targets)
    assert target["labels"] == {"job": "streamproc", "instance": "streamproc-ridge-0"}
    assert target["discoveredLabels"]["__address__"] == "127.0.0.1:9470"
