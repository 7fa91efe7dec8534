# The image of the scheduler, the workers, the Job and the dashboard in deploy/helm.
#   docker build -t REGISTRY/tgpe:0.6.0 .
ARG BASE=python:3.11-slim
FROM ${BASE}

COPY . /source
RUN pip install --no-cache-dir "/source[kubernetes]" && rm -r /source \
    && useradd --create-home --uid 1000 tgpe

# A number, so that Kubernetes can tell that it is not root.
USER 1000
WORKDIR /home/tgpe
CMD ["tgpe"]
