"""A tab of real Chromium that remembers its errors and its requests."""

from urllib.parse import urlsplit

from playwright.sync_api import expect

PATIENCE_MS = 120_000
LAPTOP, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 740}
MARKUP = "<img src=x><b>bold</b></script><!--&amp;"
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu-compositing",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

expect.set_options(timeout=PATIENCE_MS)


class Tab:
    def __init__(self, context):
        self.page, self.errors, self.requests = context.new_page(), [], []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("console", self._heard)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def _heard(self, message):
        if message.type == "error" or "Infinity" in message.text:
            self.errors.append(message.text)

    def reset(self):
        """As good as a new tab, which takes far longer to open."""
        self.page.evaluate("location.protocol === 'http:' && sessionStorage.clear()")
        self.page.goto("about:blank")
        self.page.set_viewport_size(LAPTOP)
        self.errors.clear()
        self.requests.clear()

    def sign_in(self, service, role="operator", round_id=None):
        self.page.goto(f"{service.url}/#token={service.token(role)}")
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()
        if round_id:
            self.page.get_by_label("Round", exact=True).select_option(round_id)
            expect(self.page.locator(".facts")).to_contain_text(round_id)
        return self.page

    @property
    def status(self):
        return self.page.locator(".headline .badge")

    @property
    def hosts(self):
        return {urlsplit(url).hostname for url in self.requests} - {None}

    def card(self, title):
        return self.page.locator(f'section[aria-label^="{title}"]')

    def tile(self, name):
        return self.page.locator(".tile", has=self.page.locator("dt", has_text=name)).locator(
            ".figure"
        )

    def traces(self, chart, having):
        """What a chart has drawn, by name, once the trace named `having` is among it."""
        plot = self.page.get_by_role("img", name=chart, exact=True)
        while having not in (found := plot.evaluate(_TRACES)):
            self.page.wait_for_timeout(50)
        return found

    def numbers(self, title):
        """The rows that a card shows in place of its chart."""
        card = self.card(title)
        card.get_by_text("Show the numbers").press("Enter")
        expect(card.locator("table")).to_be_visible()
        return rows(card)

    def click_on(self, key):
        """An item of the diagram, such as `branch 3`, with the mouse."""
        x, y = self.point_of(key)
        self.page.locator(".diagram").first.click(position={"x": x, "y": y})
        expect(self.page.get_by_label("Select", exact=True).first).to_have_value(key)

    def point_of(self, key):
        return self.page.locator(".diagram").first.evaluate(_POINT_OF, key)

    def facts(self):
        """What the diagram's panel says of the item that is selected."""
        texts = self.page.locator(".pairs").first.locator("> *").all_inner_texts()
        return dict(zip(texts[::2], texts[1::2], strict=True))

    def tab_to(self, control):
        for _ in range(80):
            self.page.keyboard.press("Tab")
            if control.evaluate("node => node === document.activeElement"):
                return
        raise AssertionError("the keyboard does not reach it")

    def assert_fits_a_phone(self):
        self.page.set_viewport_size(PHONE)
        while not self.page.evaluate(_REDRAWN):
            self.page.wait_for_timeout(50)
        assert self.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert self.page.locator(".plot").evaluate_all(_OVERPRINTED) == []

    def assert_axes_have_units(self):
        titles = self.page.locator(".plot").evaluate_all(_AXIS_TITLES)
        assert titles
        for x, y in titles:
            assert x.endswith(")"), x
            assert x == "Saving (USD)" or y.endswith(")"), y


def rows(card):
    return card.locator("tr").evaluate_all(
        "all => all.map(r => [...r.cells].map(c => c.innerText))"
    )


def value(text):
    return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))


_TRACES = """plot => Object.fromEntries(
  (plot.data ?? []).map(({ name, type, x, y, z, base, text }) =>
    [name, { type, x, y, z, base, text }]))"""
_AXIS_TITLES = """plots => plots.map(plot =>
  [".xtitle", ".ytitle"].map(title => plot.querySelector(title)?.textContent ?? ""))"""
_POINT_OF = """async (canvas, key) => {
  await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return canvas.pointOf(key);
}"""
_OVERPRINTED = """plots => plots.flatMap(plot => {
  const ticks = [...plot.querySelectorAll(".xtick text")];
  const boxes = ticks.map(tick => tick.getBoundingClientRect());
  const isLevel = tick => !/rotate\\([^0]/.test(tick.getAttribute("transform"));
  const overlaps = (tick, k) => k && isLevel(tick) && boxes[k].left < boxes[k - 1].right;
  return ticks.filter(overlaps).map(tick => `${plot.ariaLabel}: ${tick.textContent}`);
})"""
_REDRAWN = (
    """[...document.querySelectorAll(".plot")].every(p => p.layout.width === p.clientWidth)"""
)
