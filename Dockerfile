FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/eigencut/numba \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/eigencut/prefect-ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1

WORKDIR /src
COPY pyproject.toml requirements.txt README.md ./
COPY pipeline pipeline
COPY flows flows
RUN pip install --no-cache-dir -c requirements.txt ".[s3]"

# A new volume takes the mode of the folder that it is mounted on. Any user must be able to write
# there, since a container runs as whoever owns the mounted results.
RUN useradd --uid 1000 eigencut \
    && install -d -m 1777 -o eigencut -g eigencut \
        /app /app/results /app/.eigencut /home/eigencut /home/eigencut/.prefect "$NUMBA_CACHE_DIR"
ENV HOME=/home/eigencut
USER 1000
WORKDIR /app

# The machine code suits the processor that builds the image. Any other compiles its own.
RUN umask 0 && eigencut compile --quiet

CMD ["eigencut", "--help"]
