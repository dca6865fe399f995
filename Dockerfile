FROM python:3.12-slim

# cpu, or a CUDA build such as cu130: docker build --build-arg TORCH=cu130 .
ARG TORCH=cpu

RUN useradd --create-home --uid 1000 user
WORKDIR /app

COPY requirements.txt .
RUN grep '^torch' requirements.txt > /tmp/torch.txt \
    && pip install --no-cache-dir --index-url "https://download.pytorch.org/whl/${TORCH}" --requirement /tmp/torch.txt \
    && pip install --no-cache-dir --requirement requirements.txt

# The app's folder stays root's, and so read-only. All that it writes goes to /tmp or to the user's home.
COPY app.py LICENSE ./
COPY npn_demo npn_demo
COPY weights weights
COPY assets assets

USER 1000
ENV HOME=/home/user \
    GRADIO_SERVER_NAME=0.0.0.0 \
    GRADIO_SERVER_PORT=7860 \
    PYTHONUNBUFFERED=1
EXPOSE 7860

HEALTHCHECK --interval=30s --timeout=10s --start-period=90s \
    CMD ["python", "-c", "import os, urllib.request as u; u.urlopen('http://127.0.0.1:' + os.environ['GRADIO_SERVER_PORT'] + '/npn-static/icon.svg')"]
CMD ["python", "app.py"]
