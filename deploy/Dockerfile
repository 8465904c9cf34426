# From the repository's root: docker build --file deploy/Dockerfile --tag bvc .
ARG BASE_IMAGE=python:3.11-slim

# A stage of its own, so that the dependencies are installed again only when their list changes.
FROM ${BASE_IMAGE} AS requirements
COPY pyproject.toml /
RUN python -c "import tomllib; print(*sorted(tomllib.load(open('/pyproject.toml', 'rb'))['project']['dependencies']), sep='\n')" >/requirements.txt

FROM ${BASE_IMAGE} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY --from=requirements /requirements.txt /
COPY constraints.txt /
RUN python -m venv /opt/bvc && /opt/bvc/bin/pip install --requirement /requirements.txt --constraint /constraints.txt

FROM dependencies AS package
COPY . /source
RUN umask 022 && chmod -R a+rX /source && /opt/bvc/bin/pip install --no-deps --root /package /source

FROM ${BASE_IMAGE}
# A new volume takes this mode, so a node can keep its store there whichever user runs it.
RUN useradd --uid 10001 --user-group --no-create-home bvc && install -d -m 1777 /var/lib/bvc
COPY --from=dependencies /opt/bvc /opt/bvc
COPY --from=package /package/opt/bvc /opt/bvc
ENV PATH=/opt/bvc/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["bvc"]
CMD ["--help"]
