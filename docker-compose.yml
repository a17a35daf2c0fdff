# Scheduled runs on a Dask cluster. docs/deployment.md has the commands and the variables.

x-eigencut: &eigencut
  image: ${EIGENCUT_IMAGE:-eigencut}
  pull_policy: never  # dask-scheduler builds it.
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
  start_period: 180s

# An HTTP library would go through the proxy that Docker may name in a container's environment.
x-probe: &probe |
  import socket, sys
  server = socket.create_connection(("127.0.0.1", sys.argv[1]))
  server.sendall(f"GET {sys.argv[2]} HTTP/1.0\r\n\r\n".encode())
  sys.exit(server.makefile("rb").read().split()[1] != b"200")

# By default Dask samples its own processes fifty times a second, also between jobs.
x-dask: &dask
  DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL: 500ms
  DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "false"

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15}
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
      - 127.0.0.1:${PREFECT_PORT:-4200}:4200
    volumes:
      - prefect:/home/eigencut/.prefect
    depends_on:
      postgres: {condition: service_healthy}
      dask-scheduler: {condition: service_started}  # for its image
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -S, -c, *probe, "4200", /api/health]

  dask-scheduler:
    <<: *eigencut
    build:
      context: .
      args:
        PYTHON_IMAGE: ${PYTHON_IMAGE:-python:3.11-slim}
        EXTRAS: ${EXTRAS:-dashboard,s3}
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    environment: *dask
    ports:
      - 127.0.0.1:${DASHBOARD_PORT:-8787}:8787
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -S, -c, *probe, "8787", /health]

  dask-worker:
    <<: *eigencut
    # Without limits, every copy would plan for all the cores and memory of the machine.
    command: [
      dask, worker, "tcp://dask-scheduler:8786", --host, 0.0.0.0,
      --nthreads, "${WORKER_THREADS:-2}", --memory-limit, "${WORKER_MEMORY:-4g}",
      --no-dashboard, --dashboard-address, "127.0.0.1:8790",
    ]
    mem_limit: ${WORKER_MEMORY:-4g}
    environment:
      <<: [*dask, *s3]
    # Workers read the input and the store themselves, at the same paths as the runner.
    volumes:
      - ./configs:/app/configs:ro
      - ${DATA_DIR:-./data}:/app/data:ro
      - example:/app/example:ro
      - store:/app/.eigencut
    depends_on:
      dask-scheduler: {condition: service_healthy}
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -S, -c, *probe, "8790", /health]

  # Invents each day's events for configs/nightly.yaml. No other job needs it.
  example-events:
    <<: *eigencut
    command: [python, configs/make_events.py, --keep-going]
    network_mode: none
    volumes:
      - ./configs:/app/configs:ro
      - example:/app/example
    depends_on:
      dask-scheduler: {condition: service_started}  # for its image

  runner:
    <<: *eigencut
    command: eigencut schedule ${EIGENCUT_JOBS:-configs/nightly.yaml} --set compute.scheduler=tcp://dask-scheduler:8786
    environment:
      <<: *s3
      PREFECT_API_URL: http://prefect:4200/api
      no_proxy: prefect,${NO_PROXY:-}
      # For four minutes, so that a run outlasts a restart of Prefect. Without PostgreSQL, it answers 500.
      PREFECT_CLIENT_MAX_RETRIES: "7"
      PREFECT_CLIENT_RETRY_EXTRA_CODES: "500"
      PREFECT_RUNNER_POLL_FREQUENCY: "3"
      PREFECT_RUNNER_SERVER_MISSED_POLLS_TOLERANCE: "10"
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
    volumes:
      - ./configs:/app/configs:ro
      - ${DATA_DIR:-./data}:/app/data:ro
      - example:/app/example:ro
      - store:/app/.eigencut
      - ${RESULTS_DIR:-./results}:/app/results
    stop_grace_period: 45s
    depends_on:
      prefect: {condition: service_healthy}
      dask-worker: {condition: service_healthy}
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -S, -c, *probe, "8080", /health]

volumes:
  database:
  example:
  prefect:
  store:
