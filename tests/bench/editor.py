"""The ladder editor in Chromium, with a program of 3,847 rows in one block and 600 tags."""

import statistics
import time

from compiler.checks.memory import MAX_ROWS
from tests.bench.rig import Figure, rig
from tests.web.browser import chromium, page_of, sign_in

TAGS, EDITS = 300, 11

# Presses a key, and gives the milliseconds until the next frame has been painted and until the selector fits.
PRESS = """async ([key, selector]) => {
    const frame = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    await frame();
    const start = performance.now();
    const event = { key, ctrlKey: key === "z", bubbles: true };
    document.querySelector(".canvas").dispatchEvent(new KeyboardEvent("keydown", event));
    await frame();
    const drawn = performance.now() - start;
    while (!document.querySelector(selector)) await new Promise((done) => setTimeout(done, 5));
    return [drawn, performance.now() - start];
}"""


def source():
    tags = "".join(f'Flag{n} = "F2:{n:03}"\nWord{n} = "W4:{n:03}"\n' for n in range(TAGS))
    rungs = []
    for n in range(MAX_ROWS // 4 + 1):  # three rows, and one
        first, second, third = (f"Flag{(n + k) % TAGS}" for k in range(3))
        rungs.append(f"# Step {n}\nSET {first} = ({second} OR {third}) AND NOT I1:000.0{n % 8};\n")
        rungs.append(f"IF {first} THEN Word{n % TAGS} = Word{n % TAGS} + {n};\n")
    settings = f'[project]\nmodel = "XM-14-DT"\n\n[tags]\n{tags}'
    return {"project.toml": settings.encode(), "Big.logic": "".join(rungs[:-1]).encode()}


async def run():
    async with rig() as plant, chromium() as browser, page_of(browser, plant.url) as page:
        assert (await plant.push(source(), "big"))["memory"]["rows"]["used"] == MAX_ROWS
        draft = await plant.post("/drafts", {"project": "big", "revision": "big"})
        await sign_in(page, plant)
        start = time.perf_counter()
        await page.goto(f"/#/drafts/{draft['id']}")
        await page.wait_for_selector(".canvas .rung")
        opened = time.perf_counter() - start
        await page.wait_for_selector(".used .bar")

        wrong, edits = '.canvas .spot[data-problem="error"]', []
        tools, work = await page.context.new_cdp_session(page), []
        await tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def busy():
            metrics = (await tools.send("Performance.getMetrics"))["metrics"]
            return 1000 * next(one["value"] for one in metrics if one["name"] == "TaskDuration")

        for _ in range(EDITS):
            for key in ("PageDown", "PageDown", "End"):
                await page.keyboard.press(key)
            before = await busy()
            edits.append(await page.evaluate(PRESS, ["Delete", wrong]))  # the coil loses its tag
            work.append(await busy() - before)
            await page.evaluate(PRESS, ["z", ".used .bar"])
    drawn, judged = zip(*edits, strict=True)
    return [
        Figure("opened, with no statement parsed yet", opened, "s", at_most=2),
        Figure(f"an edit is drawn, median of {EDITS}", statistics.median(drawn), "ms", at_most=50),
        Figure("its error is marked, median", statistics.median(judged), "ms", at_most=500),
        Figure("the page's CPU time to draw, save and mark one edit", statistics.median(work), "ms"),
    ]
