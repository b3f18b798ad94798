# One image for CPU and CUDA. PyPI's torch brings its own CUDA libraries, so only the index differs:
#   --build-arg TORCH_INDEX=https://download.pytorch.org/whl/cpu   for a small CPU image
#   --build-arg TORCH_INDEX=                                       for CUDA
# BASE_IMAGE is any Debian or Ubuntu whose python3 is 3.11 or newer.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

# The compiler stays: it builds the CPU kernel now, and Triton needs one at run time.
# Versions follow the base image, which may be any release.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

# Debian 12's pip 23.0 cannot install from PyTorch's index, where it takes typing_extensions and Jinja2 for misnamed.
RUN pip install --no-cache-dir pip==25.3

# Dependencies first, so that a change to the code rebuilds only the last layers.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
ARG TORCH="torch==2.14.1 torchvision==0.29.1"
COPY pyproject.toml /src/
# hadolint ignore=DL3013,SC2086
RUN python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /src/requirements.txt \
    && pip install --no-cache-dir ${TORCH_INDEX:+--index-url $TORCH_INDEX} $TORCH \
    && pip install --no-cache-dir --requirement /src/requirements.txt

COPY LICENSE MANIFEST.in README.md setup.py /src/
COPY conf /src/conf
COPY nlm_lightning /src/nlm_lightning
# Any user may write to the volumes, so that the image works under any --user. Ubuntu already has a user 1000.
RUN pip install --no-cache-dir --no-deps /src \
    && rm -rf /src \
    && useradd --non-unique --uid 1000 --no-create-home nlm \
    && install -d -m 1777 /app/data /app/runs

# An arbitrary user has no name and no home, and torch and matplotlib ask for both.
ENV HOME=/tmp USER=nlm NLM_CACHE=/app/runs/.cache PYTHONUNBUFFERED=1
# GKE mounts NVIDIA's driver here, and leaves it to the image to look.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64:/usr/local/nvidia/lib PATH=$PATH:/usr/local/nvidia/bin
USER 1000
WORKDIR /app
VOLUME ["/app/data", "/app/runs"]
ENTRYPOINT ["python", "-m", "nlm_lightning"]
CMD ["fit"]
