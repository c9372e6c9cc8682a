"""A real Kubernetes control plane on loopback. It has no node, so no pod ever runs, or becomes ready."""

import json
import os
import secrets
import subprocess

from tests.deploy.stack import ROOT, Processes
from tests.support.broker import free_ports

PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl")
RESTRICTED = {
    "apiVersion": "apiserver.config.k8s.io/v1",
    "kind": "AdmissionConfiguration",
    "plugins": [
        {
            "name": "PodSecurity",
            "configuration": {
                "apiVersion": "pod-security.admission.config.k8s.io/v1",
                "kind": "PodSecurityConfiguration",
                "defaults": {"enforce": "restricted", "warn": "restricted"},
            },
        }
    ],
}


class Cluster(Processes):
    """Its programs get an environment of their own, so they know of no other cluster, and no proxy."""

    def __init__(self, folder):
        super().__init__(folder)
        self._env = {"PATH": os.environ["PATH"], "HOME": str(folder)}
        self._kubeconfig = f"--kubeconfig={folder / 'kubeconfig'}"

    def up(self):
        clients, peers, api = free_ports(3)
        store, peer, token = f"http://127.0.0.1:{clients}", f"http://127.0.0.1:{peers}", secrets.token_hex()
        (self.folder / "tokens").write_text(f"{token},tester,tester,system:masters\n")
        (self.folder / "admission").write_text(json.dumps(RESTRICTED))
        server = {"server": f"https://127.0.0.1:{api}", "certificate-authority": "certs/apiserver.crt"}
        kubeconfig = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "own", "cluster": server}],
            "users": [{"name": "own", "user": {"token": token}}],
            "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
            "current-context": "own",
        }
        (self.folder / "kubeconfig").write_text(json.dumps(kubeconfig))
        self._start("openssl", "genrsa", "-out", "key")
        self.finish("openssl")
        self._start(
            "etcd",
            *(f"--{flag}-client-urls={store}" for flag in ("listen", "advertise")),
            *(f"--{flag}-peer-urls={peer}" for flag in ("listen", "initial-advertise")),
            f"--initial-cluster=default={peer}",
            "--unsafe-no-fsync",
        )
        self._start(
            "kube-apiserver",
            f"--etcd-servers={store}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={api}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.0.0.0/24",
            "--cert-dir=certs",
            "--token-auth-file=tokens",
            "--admission-control-config-file=admission",
            f"--service-account-issuer={server['server']}",
            "--service-account-key-file=key",
            "--service-account-signing-key-file=key",
        )
        certificate = self.folder / server["certificate-authority"]
        self.wait_until(lambda: certificate.exists() and not self.run("get", "--raw=/readyz").returncode)
        self._start(
            "kube-controller-manager",
            self._kubeconfig,
            "--controllers=statefulset,garbagecollector,serviceaccount",
            "--leader-elect=false",
            "--secure-port=0",
        )

    def _start(self, program, *arguments):
        self.start(program, ["env", "-i", *map("=".join, self._env.items()), program, *arguments])

    def run(self, *arguments, input=None):
        """Runs kubectl, from the repository's root."""
        command = ["kubectl", self._kubeconfig, *map(str, arguments)]
        return subprocess.run(
            command, input=input, env=self._env, cwd=ROOT, capture_output=True, text=True, timeout=120
        )

    def kubectl(self, *arguments, input=None):
        """The output of a command that must succeed without a warning."""
        done = self.run("--warnings-as-errors", *arguments, input=input)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def get(self, *what):
        """An object, or None."""
        return json.loads(self.kubectl("get", *what, "--ignore-not-found", "--output=json") or "null")
