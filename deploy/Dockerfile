# Build from the repository's root: docker build -f deploy/Dockerfile -t tieline .
FROM python:3.11-slim AS build
WORKDIR /src
COPY requirements.txt .
RUN python -m venv --without-pip /opt/tieline \
    && pip --python /opt/tieline install --no-cache-dir --no-compile -r requirements.txt
COPY . .
ARG EXTRAS=""
RUN pip --python /opt/tieline install --no-cache-dir --no-compile ".${EXTRAS:+[$EXTRAS]}" \
    && /opt/tieline/bin/python deploy/slim.py

FROM python:3.11-slim
COPY --from=build /opt/tieline /opt/tieline
ENV PATH=/opt/tieline/bin:$PATH \
    NUMBA_CACHE_DIR=/home/tieline/kernels \
    OPENBLAS_NUM_THREADS=1 \
    TIELINE_HOST=0.0.0.0 \
    TIELINE_STATE_DIR=/state

# A new volume takes the owner of the folder that it is mounted on.
ARG OPERATORS="tso dso-01 dso-02 dso-03 dso-04 dso-05 dso-06 dso-07 dso-08 dso-09 dso-10"
RUN useradd --uid 10001 --user-group --create-home tieline \
    && install -d -o tieline -g tieline -m 700 /state /slots $(printf '/secrets/%s ' $OPERATORS)

USER 10001:10001
WORKDIR /home/tieline
RUN python -c "from tieline.polyhedra import warm_up; \
from tieline_dso.model.warm_up import warm_up_ac; warm_up_ac(); \
[warm_up(method, fully=True) for method in ('esp', 've', 'regularized')]"
EXPOSE 8000
CMD ["tieline", "--help"]
