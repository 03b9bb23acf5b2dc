# jaxrel for a machine with an NVIDIA GPU. This file has not been built or run by the project.
#
#   docker build -t jaxrel .
#   docker run --rm --gpus all jaxrel devices
#   docker run --rm --gpus all --user "$(id -u):$(id -g)" -v "$PWD:/runs" jaxrel \
#       run study.yaml --device gpu --out results/study --resume
#
# CUDA comes from JAX's wheels, so the host needs only NVIDIA's driver and container toolkit. For an older driver or
# card, build with --build-arg CUDA=cuda12.
FROM python:3.13-slim

ARG CUDA=cuda13
COPY pyproject.toml README.md LICENSE /opt/jaxrel/
COPY jaxrel /opt/jaxrel/jaxrel
RUN pip install --no-cache-dir "/opt/jaxrel[${CUDA}]"

# Compiled code is kept in the mounted folder, so that it outlives the container. Any user can write to HOME.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    JAX_COMPILATION_CACHE_DIR=/runs/.jax_cache \
    HOME=/tmp \
    PYTHONUNBUFFERED=1
WORKDIR /runs

# In this form jaxrel itself gets the SIGTERM of `docker stop`, and ends a run so that it can be resumed.
ENTRYPOINT ["jaxrel"]
CMD ["--help"]
