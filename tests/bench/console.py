"""The Fleet page in Chromium, with 5,000 XM units that are polled every 5 s."""

from statistics import median

from tests.bench.rig import Figure, cpu_and_mib, rig
from tests.web.browser import chromium, page_of, sign_in

UNITS, OFFLINE, LOADS = 5000, 50, 5
SEARCHES = ("s", "sim1-1", "line=7", "area=a1,line=11", "sim1-*5", "offline", "no such unit", "")

# Both end once the frame that shows the result has been painted.
WHEN_USABLE = """
window.painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
window.usable = new Promise((done) => new MutationObserver((_, observer) => {
  if (!document.querySelector("td.name")) return;
  observer.disconnect();
  painted().then(() => done(performance.now()));
}).observe(document, {childList: true, subtree: true}));
"""
FILTER = """async (text) => {
  const [box, start] = [document.querySelector(".search"), performance.now()];
  box.value = text;
  box.dispatchEvent(new Event("input"));
  await painted();
  return [performance.now() - start, document.querySelectorAll("td.name").length];
}"""


async def run():
    async with rig(poll={"interval": 5}) as plant, chromium() as browser:
        rows = await plant.simulate_elsewhere(UNITS - OFFLINE, network=190)
        rows += [{**rows[0], "name": f"lost-{n}", "host": f"127.200.0.{n + 1}"} for n in range(OFFLINE)]
        await plant.load([{**row, "labels": f"area=a{n % 10},line={n % 100}"} for n, row in enumerate(rows)])
        await plant.all_online(UNITS - OFFLINE)
        loads, filters = [], {text: [] for text in SEARCHES}
        load_cpu, filter_cpu = [], {text: [] for text in SEARCHES}  # these hold on a busy machine too
        async with page_of(browser, plant.url) as page:
            await page.add_init_script(WHEN_USABLE)
            await sign_in(page, plant)
            first = await page.evaluate("usable")
            debugger = await page.context.new_cdp_session(page)
            await debugger.send("Performance.enable", {"timeDomain": "threadTicks"})

            async def spent(name):
                metrics = (await debugger.send("Performance.getMetrics"))["metrics"]
                return next(one["value"] for one in metrics if one["name"] == name)

            for _ in range(LOADS):
                before = await spent("ProcessTime") + cpu_and_mib(plant.process.pid)[0]
                await page.reload()
                loads.append(await page.evaluate("usable"))
                load_cpu.append(await spent("ProcessTime") + cpu_and_mib(plant.process.pid)[0] - before)
                for text, times in filters.items():
                    await page.wait_for_timeout(300)  # a person's pause, in which the map follows
                    before = await spent("ThreadTime")
                    took, found = await page.evaluate(FILTER, text)
                    filter_cpu[text].append(await spent("ThreadTime") - before)
                    assert bool(found) == (text != "no such unit"), text
                    times.append(took)
    return [
        Figure("usable after signing in, with an empty cache", first / 1000, "s", at_most=1.5),
        Figure(f"usable after a reload, median of {LOADS}", median(loads) / 1000, "s", at_most=1.5),
        Figure(
            f"the slowest of {len(SEARCHES)} filters, median of {LOADS}",
            max(map(median, filters.values())),
            "ms",
            at_most=100,
        ),
        Figure("CPU for a reload, of the page and the polling gateway", median(load_cpu), "s"),
        Figure(
            "CPU for the dearest filter, of the page's main thread",
            1000 * max(map(median, filter_cpu.values())),
            "ms",
        ),
    ]
