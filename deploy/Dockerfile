# From the repository's root:  docker build -f deploy/Dockerfile -t twoway-dist:0.2.0 .
FROM python:3.11.11-slim-bookworm
COPY pyproject.toml README.md requirements.txt /source/
COPY twoway_dist /source/twoway_dist
RUN pip install --no-cache-dir --constraint /source/requirements.txt "/source[s3]" \
    && rm -r /source \
    && useradd --create-home --uid 1000 twoway
USER 1000
WORKDIR /home/twoway
# Compiled kernels serve one kind of processor. On another kind they are compiled again, as they are needed.
RUN twoway warm-up
CMD ["twoway", "--help"]
