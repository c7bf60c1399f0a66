# From the top of the repository: docker build -f deploy/Dockerfile -t streamfilter .

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY connectors connectors
COPY streamfilter streamfilter
RUN python -m venv /opt/streamfilter \
    && /opt/streamfilter/bin/pip install --no-cache-dir --constraint requirements.lock ".[kafka]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin streamfilter \
    && install -d -o streamfilter -g streamfilter /var/lib/streamfilter /var/cache/streamfilter
COPY --from=build /opt/streamfilter /opt/streamfilter
COPY deploy/streamfilter.toml /etc/streamfilter/streamfilter.toml
ENV PATH=/opt/streamfilter/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamfilter \
    STATE_DIRECTORY=/var/lib/streamfilter \
    STREAMFILTER_HTTP=0.0.0.0:9750
USER 10001:10001
WORKDIR /var/lib/streamfilter

# Compile both kernels now. They are made for this processor model: on another, the first start compiles
# them again and keeps them in the volume.
RUN python -c "import streamfilter; streamfilter.warm_up()"
VOLUME ["/var/lib/streamfilter", "/var/cache/streamfilter"]

EXPOSE 9750
# Not /readyz: the daemon mends a lost feed itself, and a restart would not help.
HEALTHCHECK --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9750, timeout=5); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["streamfilter"]
CMD ["run", "/etc/streamfilter/streamfilter.toml"]
