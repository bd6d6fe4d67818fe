"""The gateway's /metrics, read with the Prometheus client's own parser."""

from prometheus_client.parser import text_string_to_metric_families


class Scrape:
    def __init__(self, text):
        self.text = text
        self.samples = [one for family in text_string_to_metric_families(text) for one in family.samples]

    def value(self, name, **labels):
        """Of the one series with these labels, or None."""
        found = [one for one in self.samples if one.name == name and one.labels | labels == one.labels]
        assert len(found) <= 1, found
        return found[0].value if found else None

    def names(self, unit):
        return {one.name for one in self.samples if one.labels.get("unit") == unit}


async def scrape(plant):
    response = await plant.http.get(f"{plant.url}/metrics")
    assert response.status_code == 200, response.text
    return Scrape(response.text)


async def figure(plant, name, value, **labels):
    """Whether a series has this value: a condition for `until`."""
    return (await scrape(plant)).value(name, **labels) == value
