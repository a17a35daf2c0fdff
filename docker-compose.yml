# Scheduled runs on a Dask cluster: `mkdir -p data results && docker compose up --build`.
# See docs/deployment.md for the variables.

x-eigencut: &eigencut
  build: .
  init: true
  restart: unless-stopped
  user: ${EIGENCUT_USER:-1000}

# Each is passed on only if it is set in the shell or in .env.
x-s3: &s3
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_REGION:
  AWS_ENDPOINT_URL:
  AWS_ENDPOINT_URL_S3:
  AWS_EC2_METADATA_DISABLED:
  AWS_MAX_ATTEMPTS:
  AWS_RETRY_MODE:
  FSSPEC_S3:
  FSSPEC_S3_ENDPOINT_URL:

x-healthcheck: &healthcheck
  interval: 5s
  timeout: 10s
  retries: 5
  start_period: 120s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    command: [postgres, -c, listen_addresses=0.0.0.0, -c, port=5432]
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-prefect}
      POSTGRES_DB: prefect
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      <<: *healthcheck
      # Over TCP, which the image's first-time set-up does not yet listen on.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, prefect]

  prefect:
    <<: *eigencut
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:-prefect}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    volumes:
      - prefect:/home/eigencut/.prefect
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]

  dask-scheduler:
    <<: *eigencut
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  dask-worker:
    <<: *eigencut
    # Without limits, every copy would plan for all the cores and memory of the machine.
    command: [
      dask, worker, "tcp://dask-scheduler:8786", --host, 0.0.0.0,
      --nthreads, "${WORKER_THREADS:-2}", --memory-limit, "${WORKER_MEMORY:-4g}",
      --no-dashboard, --dashboard-address, "127.0.0.1:8790",
    ]
    mem_limit: ${WORKER_MEMORY:-4g}
    environment: *s3
    # Workers read the input and the store themselves, at the same paths as the runner.
    volumes:
      - ./configs:/app/configs:ro
      - ${DATA_DIR:-./data}:/app/data:ro
      - store:/app/.eigencut
      - kernels:/home/eigencut/numba
    depends_on:
      dask-scheduler: {condition: service_healthy}
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8790/health')"]

  runner:
    <<: *eigencut
    command: [eigencut, schedule, configs/scheduled.yaml, --set, "compute.scheduler=tcp://dask-scheduler:8786"]
    environment:
      <<: *s3
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
    volumes:
      - ./configs:/app/configs:ro
      - ${DATA_DIR:-./data}:/app/data:ro
      - store:/app/.eigencut
      - kernels:/home/eigencut/numba
      - ${RESULTS_DIR:-./results}:/app/results
    stop_grace_period: 45s
    depends_on:
      prefect: {condition: service_healthy}
      dask-worker: {condition: service_healthy}
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"]

volumes:
  database:
  prefect:
  store:
  kernels:
