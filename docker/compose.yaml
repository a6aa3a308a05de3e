# A Dask scheduler, and one worker for each of two GPUs. Add or remove workers to match the machine.
# Dask runs any code that it is sent, so its port is published to this machine only.
name: dsgpu

x-worker: &worker
  image: dsgpu:cuda  # which the scheduler builds
  pull_policy: never
  # Left to itself, Dask would give a worker with one thread only one core's share of the memory. 0.45 is a share of
  # the whole machine's, for each of the two workers.
  entrypoint: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, "0.45", --no-dashboard]
  depends_on: [scheduler]
  restart: on-failure
  read_only: true
  volumes: ["kernels:/cache"]  # so that a new container compiles nothing

services:
  scheduler:
    image: dsgpu:cuda  # dask-cuda pins Dask's version, and the scheduler must have the workers'
    build: {context: .., dockerfile: docker/Dockerfile.cuda}
    entrypoint: [dask, scheduler, --port, "8786", --no-dashboard]
    ports: ["127.0.0.1:8786:8786"]
    read_only: true
    volumes: ["kernels:/cache"]

  worker-0:
    <<: *worker
    deploy: {resources: {reservations: {devices: [{driver: nvidia, device_ids: ["0"], capabilities: [gpu]}]}}}

  worker-1:
    <<: *worker
    deploy: {resources: {reservations: {devices: [{driver: nvidia, device_ids: ["1"], capabilities: [gpu]}]}}}

volumes:
  kernels:
