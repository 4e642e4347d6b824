FROM python:3.11-slim-bookworm AS build
# Kernels are compiled for this level of processor (AVX2), so that they serve on every node. On ARM, pass CPU=generic.
ARG CPU=x86-64-v3
# "dask" adds what --dask and the Dask workers need.
ARG EXTRAS=""
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" PLANTFIT_CACHE_DIR=/opt/plantfit/kernels
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY client/src client/src
COPY service/src service/src
RUN python -m venv /opt/plantfit \
    && /opt/plantfit/bin/pip install --quiet --no-cache-dir --disable-pip-version-check \
        --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}"
RUN /opt/plantfit/bin/python -c "from plantfit_service.server import warm; warm.load_all()" \
    && chmod -R a+rX /opt/plantfit

FROM python:3.11-slim-bookworm
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" PLANTFIT_CACHE_DIR=/opt/plantfit/kernels \
    PATH=/opt/plantfit/bin:$PATH PYTHONDONTWRITEBYTECODE=1 OPENBLAS_NUM_THREADS=1 PLANTFIT_METRICS=127.0.0.1:9464
COPY --from=build /opt/plantfit /opt/plantfit
USER 10001:10001
# It listens on loopback until PLANTFIT_LISTEN and PLANTFIT_METRICS say otherwise, as they do in deploy/.
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --start-period=60s CMD ["python", "-m", "plantfit_service.server.ready"]
ENTRYPOINT ["plantfit"]
CMD ["serve"]
