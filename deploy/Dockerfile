# From the repository's root: docker build -f deploy/Dockerfile -t streamproc .
ARG BASE=python:3.11-slim
FROM $BASE AS build
RUN python3 -m venv /opt/streamproc
COPY pyproject.toml README.md LICENSE /source/
COPY streamproc /source/streamproc
COPY plugins/streamproc_plugins /source/plugins/streamproc_plugins
COPY simulators /source/simulators
RUN /opt/streamproc/bin/pip install --no-cache-dir '/source[netcdf,opcua]'
COPY deploy/compile-kernels.sh /source/
# For a generic processor, since the machine that builds is not the one that runs.
RUN PATH=/opt/streamproc/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/streamproc/kernels \
    sh /source/compile-kernels.sh

FROM $BASE
COPY --from=build /opt/streamproc /opt/streamproc
RUN useradd --system --uid 10001 --user-group streamproc \
    && install -d -o streamproc -g streamproc -m 0700 /var/lib/streamproc
ENV PATH=/opt/streamproc/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
VOLUME /var/lib/streamproc
EXPOSE 9470
HEALTHCHECK CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9470/healthz')"]
# Numba reads only a cache that it can also write, and the root file system is meant to be read-only.
ENTRYPOINT ["sh", "-c", "mkdir -p /tmp/kernels && cp -r /opt/streamproc/kernels/. /tmp/kernels && exec streamproc \"$@\"", "streamproc"]
CMD ["run", "/etc/streamproc/site.yaml"]
