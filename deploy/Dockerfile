# From the repository's root: docker build -f deploy/Dockerfile -t gridverdict:0.1.0 .
FROM python:3.11.13-slim-bookworm AS build

WORKDIR /src
COPY constraints.txt pyproject.toml README.md ./
COPY api api
COPY models models
COPY stream stream
RUN python -m venv /opt/gridverdict \
    && /opt/gridverdict/bin/pip install --no-cache-dir --constraint constraints.txt ".[registry]"


FROM python:3.11.13-slim-bookworm

# tini reaps the background search that a replaced worker leaves behind.
RUN apt-get update \
    && apt-get install -y --no-install-recommends tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --home-dir /tmp --shell /usr/sbin/nologin gridverdict

COPY --from=build /opt/gridverdict /opt/gridverdict
COPY deploy/image /opt/gridverdict/image
ENV PATH=/opt/gridverdict/bin:$PATH
RUN sh /opt/gridverdict/image/compile.sh

ENV GRIDVERDICT_METRICS_HOST=0.0.0.0
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=2m CMD ["python", "/opt/gridverdict/image/healthcheck.py"]
ENTRYPOINT ["tini", "--", "sh", "/opt/gridverdict/image/entrypoint.sh"]
CMD ["serve"]
