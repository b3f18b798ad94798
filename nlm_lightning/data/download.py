"""Fetching one file from a list of mirrors, and keeping it only if its content is right."""

import gzip
import hashlib
import http.client
import urllib.request
import zlib
from pathlib import Path

from nlm_lightning import files, progress
from nlm_lightning.readers.arrays.idx_files import GZIP_MAGIC

LARGEST_BYTES = 200_000_000


def download(urls: list[str], target: Path, md5: str, timeout: float) -> None:
    """Write `target` from the first of `urls` that sends the right content, or raise `ConnectionError`.

    `md5` is of the unpacked content, since mirrors compress differently.
    """
    failure = "no mirror"
    for url in urls:
        try:
            content = _fetch(url, target.name, timeout)
            unpacked = gzip.decompress(content) if content.startswith(GZIP_MAGIC) else content
        except (OSError, EOFError, ValueError, zlib.error, http.client.HTTPException) as error:
            failure = f"{url}: {getattr(error, 'reason', error)}"
            continue
        if hashlib.md5(unpacked, usedforsecurity=False).hexdigest() == md5:
            files.write(target, content)
            return
        failure = f"{url} sent the wrong content"
    raise ConnectionError(failure)


def _fetch(url: str, name: str, timeout: float) -> bytes:
    progress.log.info(f"Downloading {url}")
    content = bytearray()
    with urllib.request.urlopen(url, timeout=timeout) as response:
        size = int(response.headers.get("Content-Length") or LARGEST_BYTES)
        with progress.task(name, size) as task:
            while len(content) < LARGEST_BYTES:
                chunk = response.read(1 << 16)
                if not chunk:
                    break
                content += chunk
                task.advance(len(chunk))
    return bytes(content)
