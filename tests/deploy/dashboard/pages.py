"""Reading the dashboard without a browser."""

import http.client
from contextlib import closing
from urllib.parse import urlsplit
from xml.etree import ElementTree

from bvc.deploy.dashboard.server import serving
from bvc.node.config.addresses import Address
from tests.deploy.clusters import eventually


def served(sources):
    return serving(sources, Address("127.0.0.1", 0))


def fetch(url, method="GET", **headers):
    """The response, with its body as `text`."""
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=30)) as connection:
        connection.request(method, f"{parts.path}?{parts.query}", headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
    return response


class Page:
    def __init__(self, url, query=""):
        response = fetch(f"{url}content?{query}")
        assert response.status == 200, response.text
        self.source = response.text
        assert self.source.replace("\N{NO-BREAK SPACE}", " ").isprintable()
        self.root = ElementTree.fromstring(f"<main>{self.source.replace(' required>', '/>')}</main>")
        self.text = words(self.root)

    def part(self, anchor):
        return words(self.root.find(f".//*[@id='{anchor}']"))

    def node(self, name):
        [row] = [
            row for row in self.root.iterfind(".//li[@data-node]") if name in row.get("data-node").split()
        ]
        return words(row)

    def marks(self, kind):
        """The tooltips of the picture's marks."""
        return [mark.text for mark in self.root.iterfind(f".//path[@class='{kind}']/title")]


def words(element):
    return "" if element is None else " ".join(" ".join(element.itertext()).split())


def page_with(url, *phrases, query=""):
    """The first that has them all."""
    seen = []

    def look():
        seen[:] = [Page(url, query)]
        return all(phrase in seen[0].text for phrase in phrases)

    try:
        eventually(look, 30)
    except AssertionError as error:
        raise AssertionError(f"no page had {phrases}: {seen[0].text if seen else error}") from None
    return seen[0]
