# From the repository's root: docker build --file deploy/Dockerfile --tag matchstream:0.1.0 .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml hatch_build.py README.md ./
COPY matchstream matchstream
COPY pipeline pipeline
COPY consumers consumers
COPY state state
RUN python -m venv /opt/matchstream && /opt/matchstream/bin/pip install --no-cache-dir ".[avro,protobuf]"

FROM python:3.11-slim
RUN groupadd --gid 10001 matchstream \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/matchstream matchstream \
    && install --directory --owner 10001 --group 10001 /var/lib/matchstream
COPY --from=build /opt/matchstream /opt/matchstream
RUN NUMBA_CACHE_DIR=/opt/matchstream/kernels /opt/matchstream/bin/python -m matchstream._pipeline.service.warm_up
COPY examples/feed.py /opt/matchstream/feed.py
COPY deploy/entrypoint.sh /opt/matchstream/entrypoint.sh
# Those kernels are for the builder's processor. Any other compiles its own once, and keeps them on the volume.
ENV PATH=/opt/matchstream/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/matchstream/kernels \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/matchstream
VOLUME /var/lib/matchstream
EXPOSE 9464
ENTRYPOINT ["sh", "/opt/matchstream/entrypoint.sh"]
CMD ["--help"]
