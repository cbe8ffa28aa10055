# From the repository's root: docker build -f deploy/docker/Dockerfile -t rampctl .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY bridge bridge
COPY controller controller
COPY plant_sim plant_sim
COPY rampctl rampctl
RUN python -m venv /opt/rampctl && /opt/rampctl/bin/pip install --no-cache-dir ".[ntcip]"

FROM python:3.12-slim
COPY --from=build /opt/rampctl /opt/rampctl
RUN useradd --system --uid 10001 --create-home --home-dir /var/lib/rampctl rampctl
ENV PATH=/opt/rampctl/bin:$PATH NUMBA_CACHE_DIR=/var/lib/rampctl/.cache/numba
USER 10001
WORKDIR /var/lib/rampctl
ENTRYPOINT ["rampctl"]
CMD ["--help"]
