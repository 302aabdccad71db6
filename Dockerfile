# One image for Docker and for the Home Assistant add-on. Debian, since not every dependency has a wheel for Alpine.
FROM python:3.11-slim-bookworm

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY src /source/src
COPY examples /source/examples
RUN pip install --no-cache-dir --only-binary :all: --constraint /source/constraints.txt "/source[live]"
COPY container/entrypoint.py /entrypoint.py

ARG BUILD_VERSION BUILD_ARCH
LABEL io.hass.type="addon" io.hass.version="$BUILD_VERSION" io.hass.arch="$BUILD_ARCH"

# The site file, its data files, the database and the providers' cache are all in this one folder.
WORKDIR /config
ENV GRIDKEEL_CACHE=/config/cache GRIDKEEL_HOST=0.0.0.0 PYTHONUNBUFFERED=1
EXPOSE 8080
ENTRYPOINT ["python", "/entrypoint.py"]
