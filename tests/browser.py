"""Pages in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

#: What a user does, through the page's own controls. `use` reports in an attribute of the body.
USER = """<script type="module">
const find = (selector) => document.querySelector(selector);
const [canvas, overlay] = document.querySelectorAll("canvas");
function send(Type, type, right, more) {
  const box = overlay.getBoundingClientRect();
  const at = { clientX: box.left + box.width / 2 + right, clientY: box.top + box.height / 2 };
  return overlay.dispatchEvent(new Type(type, { ...at, bubbles: true, cancelable: true, ...more }));
}
const pointer = (type, right, more) =>
  send(PointerEvent, type, right, { isPrimary: true, ...more });
function click(right = 0) {
  pointer("pointerdown", right);
  pointer("pointerup", right);
  return find("output").textContent;
}
function choose(name, value) {
  find(`[name=${name}]`).value = value;
  find(`[name=${name}]`).dispatchEvent(new Event("change"));
}
/** The part's colours along the middle row of pixels. */
function row() {
  const [gl, bytes] = [canvas.getContext("webgl2"), new Uint8Array(4 * canvas.width)];
  gl.readPixels(0, canvas.height / 2, canvas.width, 1, gl.RGBA, gl.UNSIGNED_BYTE, bytes);
  return Array.from({ length: canvas.width }, (_, n) => [...bytes.slice(4 * n, 4 * n + 3)]);
}
/** The calls of a method of the 2D canvas, in one drawing of the view. */
function drawn(Class, method) {
  const [calls, original] = [[], Class.prototype[method]];
  Class.prototype[method] = function (...given) {
    calls.push(given);
    original.apply(this, given);
  };
  find("[name=reset]").click();
  Class.prototype[method] = original;
  return calls;
}
const isOnScreen = (element) => {
  const { top, bottom, left, right, height } = element.getBoundingClientRect();
  return height > 0 && top >= 0 && bottom <= innerHeight && left >= 0 && right <= innerWidth;
};
async function use() { STEPS }
const report = async () => (document.body.dataset.seen = JSON.stringify(await use()));
const root = find("#viewer");
if (root?.hidden) new MutationObserver(report).observe(root, { attributes: true });
else report();
</script>"""


def in_chromium(path, *flags):
    """The page once its scripts have run."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    command = [
        chromium,
        "--headless",
        f"--user-data-dir={path.parent / 'profile'}",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--virtual-time-budget=20000",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *flags,
        "--dump-dom",
        path.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout


def seen_by_user(path, steps, size=(1280, 720)):
    """What the JavaScript `steps` return on a copy of the page, once its 3D view is there."""
    copy, script = path.with_name("used.html"), USER.replace("STEPS", steps)
    copy.write_text(path.read_text("utf-8").replace("</body>", f"{script}</body>"), "utf-8")
    flags = "--use-angle=swiftshader", "--enable-unsafe-swiftshader"
    page = in_chromium(copy, *flags, f"--window-size={size[0]},{size[1]}")
    assert '<p id="no-viewer" class="note">' not in page
    assert re.search("<title>[^<]* - hpc_rco</title>", page), "a user's text has run as a script"
    return json.loads(html.unescape(re.search('<body data-seen="(.*?)"', page)[1]))
