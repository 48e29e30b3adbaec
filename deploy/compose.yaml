# In this folder, as the user with id 1000 that owns tls/ and data/:
#   ./make_certificates tls /tls && mkdir -p data && docker compose up -d --build
#   docker compose run --rm client twoway fit /data/genome.zarr --clusters 3 --states 4 \
#       --scheduler tls://scheduler:8786 -o /data/out
x-common: &common
  image: twoway-dist:0.2.0
  environment:
    DASK_CONFIG: /tls/dask.yaml
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_TWOWAY__SCRATCH: /data
    TMPDIR: /data
  volumes: ["./tls:/tls:ro", "./data:/data"]
  networks: [private]

services:
  scheduler:
    <<: *common
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, "127.0.0.1:8787"]
  worker:
    <<: *common
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "2", --memory-limit, 3GiB,
              --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    deploy: {replicas: 2}
  client:
    <<: *common
    profiles: [client]

networks:
  private: {internal: true}
