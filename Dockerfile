ARG PYTHON_IMAGE=python:3.11-slim

# A change of the source leaves this stage as it is.
FROM ${PYTHON_IMAGE} AS dependencies
ENV PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/eigencut/numba \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/eigencut/prefect-ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1 \
    HOME=/home/eigencut
WORKDIR /app
CMD ["eigencut", "--help"]
ARG EXTRAS=dashboard,s3
COPY pyproject.toml requirements.txt /src/
RUN cd /src && python -c "import sys, tomllib; \
project = tomllib.load(sys.stdin.buffer)['project']; \
extras = [project['optional-dependencies'][name] for name in sys.argv[1].split(',')]; \
print(*sum(extras, project['dependencies']), sep='\n')" "$EXTRAS" <pyproject.toml >dependencies.txt \
    && pip install --no-cache-dir -c requirements.txt -r dependencies.txt

FROM dependencies
COPY . /src

# A new volume takes the mode of the folder that it is mounted on. Any user must be able to write
# there, since a container runs as whoever owns the mounted results. Those folders stay empty, as
# containers that start together would race to copy their contents.
RUN useradd --uid 1000 eigencut \
    && install -d -m 1777 -o eigencut -g eigencut \
        /app /app/example /app/results /app/.eigencut "$HOME" "$HOME/.prefect" "$NUMBA_CACHE_DIR" \
    && pip install --no-cache-dir --no-deps /src
USER 1000

# The machine code suits the processor that builds the image. Any other compiles its own.
RUN umask 0 && eigencut compile --quiet
