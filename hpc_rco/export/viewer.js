// The viewer's controls. viewer.py writes the markup and the scene, and joins the three scripts.

const PICKED_COLOUR = [1, 0.85, 0];
const KEY_TURNS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEY_ZOOMS = { "+": 1.25, "=": 1.25, "-": 0.8 };

class Viewer {
  constructor(root, scene) {
    this.root = root;
    this.scene = scene;
    [this.canvas, this.overlay] = root.querySelectorAll("canvas");
    this.painter = new Painter(this.canvas, scene);
    this.camera = new Camera(scene, this.canvas);
    this.side = 1; // of the cut, which is taken away
    this.pickedFaces = new Set();
    this.listenToControls();
    this.listenToPointer();
    this.listenToKeys();
    // A browser may take the context away, as when the machine sleeps.
    this.canvas.addEventListener("webglcontextlost", (event) => event.preventDefault());
    this.canvas.addEventListener("webglcontextrestored", () => {
      this.painter = new Painter(this.canvas, scene);
      this.recolour();
    });
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  control(name) {
    return this.root.querySelector(`[name=${name}]`);
  }

  get cut() {
    const axis = Number(this.control("axis").value);
    if (axis < 0) return null;
    const [low, high] = this.scene.bounds.map((corner) => corner[axis]);
    // The margin keeps a cut at either end clear of the face that lies there.
    const place = low - 1e-4 + Number(this.control("place").value) * (high - low + 2e-4);
    return { axis, normal: unitVector(axis).map((x) => this.side * x), offset: this.side * place };
  }

  get shownMarks() {
    const boxes = [...this.root.querySelectorAll("[name=kind]:checked")];
    return this.scene.marks.filter((mark) => boxes.some((box) => box.value === mark.kind));
  }

  draw() {
    for (const canvas of [this.canvas, this.overlay]) {
      const width = Math.round(canvas.clientWidth * devicePixelRatio);
      const height = Math.round(canvas.clientHeight * devicePixelRatio);
      if (canvas.width !== width) canvas.width = width;
      if (canvas.height !== height) canvas.height = height;
    }
    const { cut, shownMarks: marks } = this;
    const isLeft = ({ anchor }) => anchor && !(cut && dot(anchor, cut.normal) > cut.offset);
    const byVoxels = this.control("colour").value === "voxels";
    this.painter.draw(this.camera, cut, byVoxels, new Set(marks.map((mark) => mark.kind)));
    annotate(this.overlay, this.camera, marks.filter(isLeft));
    this.root.querySelector(".key").style.visibility = byVoxels ? "" : "hidden";
    this.control("place").disabled = this.control("flip").disabled = !cut;
  }

  recolour() {
    if (this.scene.faces) {
      const colours = this.control("colour").value === "faces" ? { ...this.scene.faceColours } : {};
      for (const mark of this.shownMarks) {
        for (const face of mark.faces) colours[face] = rgbOf(mark.colour);
      }
      for (const face of this.pickedFaces) colours[face] = PICKED_COLOUR;
      this.painter.tintFaces(colours);
    }
    this.draw();
  }

  say(text) {
    this.root.querySelector("output").textContent = text;
  }

  /** In the part's own coordinates, with the digits that the scene resolves. */
  coordinate(value, axis) {
    const { middle, size } = this.scene;
    const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(size / 2)), 0), 20);
    return Number((middle[axis] + size * value).toFixed(decimals));
  }

  /** With `adds`, the face joins those that are picked, or leaves them. */
  read(x, y, adds) {
    const { faces, faceNotes, voxels } = this.scene;
    const hit = pick(this.scene, this.camera, this.cut, x, y);
    const face = hit && faces?.[hit.triangle];
    if (!adds) this.pickedFaces.clear();
    if (face && !this.pickedFaces.delete(face)) this.pickedFaces.add(face);
    const lines = [];
    if (face) lines.push(`Face ${face}: ${faceNotes[face]}`);
    if (hit) {
      const place = hit.point.map((value, axis) => this.coordinate(value, axis)).join(", ");
      const inside = along(hit.point, this.camera.rows[2], -2e-4);
      const reading = voxels?.readings[codeAt(voxels, inside)];
      lines.push(reading ? `At (${place}): ${reading}` : `At (${place})`);
    }
    if (this.pickedFaces.size) {
      const numbers = [...this.pickedFaces].sort((a, b) => a - b).join(", ");
      lines.push(`where = { faces = [${numbers}] }   # click with Shift to add a face`);
    }
    this.say(lines.join("\n"));
    this.recolour();
  }

  listenToControls() {
    const on = (name, type, action) => this.control(name).addEventListener(type, action);
    const moveCut = () => {
      const { cut } = this;
      const place = cut && this.coordinate(this.side * cut.offset, cut.axis);
      this.say(cut ? `Cut at ${"xyz"[cut.axis]} = ${place}` : "");
      this.draw();
    };
    on("axis", "change", () => {
      this.side = this.camera.rows[2][this.control("axis").value] < 0 ? -1 : 1;
      moveCut();
    });
    on("place", "input", moveCut);
    on("flip", "click", () => {
      this.side = -this.side;
      this.draw();
    });
    on("reset", "click", () => {
      this.camera.reset();
      this.draw();
    });
    for (const control of this.root.querySelectorAll("[name=colour], [name=kind]")) {
      control.addEventListener("change", () => this.recolour());
    }
  }

  listenToPointer() {
    const { overlay, camera } = this;
    const pixel = (event) => {
      const box = overlay.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    let drag = null;
    overlay.addEventListener("pointerdown", (event) => {
      if (event.isPrimary) drag = { last: pixel(event), length: 0 };
    });
    window.addEventListener("pointermove", (event) => {
      if (!drag || !event.isPrimary) return;
      const [right, down] = pixel(event).map((value, k) => value - drag.last[k]);
      drag = { last: pixel(event), length: drag.length + Math.hypot(right, down) };
      if (event.shiftKey || event.buttons > 1) camera.move(right, down);
      else camera.turn(0.008 * right, 0.008 * down);
      this.draw();
    });
    window.addEventListener("pointerup", (event) => {
      if (drag && drag.length < 4 && event.button === 0) this.read(...drag.last, event.shiftKey);
      drag = null;
    });
    window.addEventListener("pointercancel", () => (drag = null));
    overlay.addEventListener("contextmenu", (event) => event.preventDefault());
    overlay.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      camera.magnify(Math.exp(-0.0015 * pixels), ...pixel(event));
      this.draw();
    });
  }

  listenToKeys() {
    const { overlay, camera } = this;
    overlay.addEventListener("keydown", (event) => {
      const [turn, zoom] = [KEY_TURNS[event.key], KEY_ZOOMS[event.key]];
      if (event.ctrlKey || event.metaKey || event.altKey || !(turn || zoom)) return;
      if (zoom) camera.magnify(zoom, overlay.clientWidth / 2, overlay.clientHeight / 2);
      else if (event.shiftKey) camera.move(...turn.map((step) => 30 * step));
      else camera.turn(...turn.map((step) => (step * Math.PI) / 12));
      event.preventDefault();
      this.draw();
    });
  }
}

// If any of this fails, the page keeps its note that there is no 3D view.
const root = document.getElementById("viewer");
const scene = await unpackScene(JSON.parse(document.getElementById("scene").textContent));
const viewer = new Viewer(root, scene);
root.hidden = false;
document.getElementById("no-viewer").hidden = true;
viewer.recolour();
