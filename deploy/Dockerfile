# From the repository's root: docker build -f deploy/Dockerfile -t replan .
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/replan && /opt/replan/bin/pip install --no-cache-dir --constraint requirements.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home replan && install -d -o replan /var/lib/replan
COPY --from=build /opt/replan /opt/replan
# The solvers are compiled for the host's processor at the first start, and kept beside the store.
ENV PATH=/opt/replan/bin:$PATH NUMBA_CACHE_DIR=/var/lib/replan/kernels
USER 10001
WORKDIR /etc/replan
VOLUME /var/lib/replan
HEALTHCHECK --start-period=10m CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/readyz')"]
ENTRYPOINT ["replan"]
CMD ["run"]
