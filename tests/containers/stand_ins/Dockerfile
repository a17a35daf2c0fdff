# Stand-ins for the public base images, on a Debian system that has Python and PostgreSQL.
ARG DEBIAN_IMAGE

FROM ${DEBIAN_IMAGE} AS postgres
ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin PGDATA=/var/lib/postgresql/data
COPY postgres.sh /
RUN install -d -m 700 -o postgres -g postgres "$PGDATA"
USER postgres
STOPSIGNAL SIGINT
ENTRYPOINT ["sh", "/postgres.sh"]

FROM ${DEBIAN_IMAGE} AS python
ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin LANG=C.UTF-8 PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
RUN python3 -m venv /usr/local
COPY wheels /wheels
