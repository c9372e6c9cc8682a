# From the repository's root, once deploy/Dockerfile is built:
# docker build --file deploy/kuberay/Dockerfile --tag matchstream-ray:0.1.0 .
FROM matchstream:0.1.0
USER root
# KubeRay submits jobs through ray[default], probes with wget, and may use a login shell, which resets PATH.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/* \
    && pip install --no-cache-dir "ray[default]==2.61.0" \
    && ln -s /opt/matchstream/bin/ray /opt/matchstream/bin/matchstream /usr/local/bin/
USER 10001:10001
ENTRYPOINT []
CMD ["bash"]
