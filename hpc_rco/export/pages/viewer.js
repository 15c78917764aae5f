// The viewer's controls. viewer.py writes the markup and the scene, and joins the scripts.

const PICKED_COLOUR = [0, 0.9, 1];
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
    if (scene.faces) this.control("copy").addEventListener("click", () => this.copyWhere());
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
    this.painter.draw(this.camera, cut, byVoxels);
    annotate(this.overlay, this.camera, marks.filter(isLeft));
    this.root.querySelector(".key").style.visibility = byVoxels ? "" : "hidden";
    this.control("place").disabled = this.control("flip").disabled = !cut;
    const place = cut && this.coordinate(this.side * cut.offset, cut.axis);
    this.root.querySelector(".cut").textContent = cut ? `${"xyz"[cut.axis]} = ${place}` : "";
  }

  recolour() {
    const marks = this.shownMarks;
    if (this.scene.faces) {
      const roles = [...byKind(marks.filter((mark) => mark.faces.length)).values()].map((own) => ({
        colour: rgbOf(own[0].colour),
        faces: new Set(own.flatMap((mark) => mark.faces)),
      }));
      roles.push({ colour: PICKED_COLOUR, faces: this.pickedFaces });
      const colours = this.control("colour").value === "faces" ? this.scene.faceColours : {};
      this.painter.tintFaces(colours, roles);
    }
    this.painter.loadDots(marks);
    this.draw();
  }

  showWhere() {
    const numbers = [...this.pickedFaces].sort((a, b) => a - b).join(", ");
    this.root.querySelector(".where code").textContent =
      numbers && `where = { faces = [${numbers}] }`;
    Object.assign(this.control("copy"), { disabled: !numbers, textContent: "Copy" });
  }

  /** Where the browser keeps its clipboard from the page, the text is left selected. */
  async copyWhere() {
    const where = this.root.querySelector(".where code");
    getSelection().selectAllChildren(where);
    let isCopied = true;
    try {
      await navigator.clipboard.writeText(where.textContent);
    } catch {
      isCopied = document.execCommand("copy");
    }
    this.control("copy").textContent = isCopied ? "Copied" : "Press Ctrl+C";
  }

  /** A line for each kind of mark that covers this face. */
  rolesOf(face) {
    const marks = this.scene.marks.filter((mark) => mark.faces.includes(face));
    return [...byKind(marks)].map(([kind, own]) => {
      const names = own.map((mark) => mark.name).filter(Boolean);
      if (names.length > 8) names.splice(8, Infinity, `and ${names.length - 8} more`);
      return names.length ? `${kind}: ${names.join(", ")}` : kind;
    });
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
    const isOnCut = hit?.triangle < 0;
    if (!(adds || isOnCut || this.control("several")?.checked)) this.pickedFaces.clear();
    if (face && !this.pickedFaces.delete(face)) this.pickedFaces.add(face);
    const lines = [];
    if (face) lines.push(`Face ${face}: ${faceNotes[face]}`, ...this.rolesOf(face));
    if (hit) {
      const place = hit.point.map((value, axis) => this.coordinate(value, axis)).join(", ");
      const inside = along(hit.point, this.camera.rows[2], -2e-4);
      const byLevels = this.scene.levels && !isOnCut;
      const reading =
        voxels?.readings[byLevels ? codeOnSurface(this.scene, hit) : codeAt(voxels, inside)];
      lines.push(reading ? `At (${place}): ${reading}` : `At (${place})`);
    }
    if (faces) this.showWhere();
    this.root.querySelector("output").textContent = lines.join("\n");
    this.recolour();
  }

  listenToControls() {
    const on = (name, type, action) => this.control(name).addEventListener(type, action);
    on("axis", "change", () => {
      this.side = this.camera.rows[2][this.control("axis").value] < 0 ? -1 : 1;
      this.draw();
    });
    on("place", "input", () => this.draw());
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
    const pointers = new Map(); // where each one that is down was last
    let travel = 0; // since the first went down. A click has next to none
    overlay.addEventListener("pointerdown", (event) => {
      if (event.isPrimary) pointers.clear();
      pointers.set(event.pointerId, pixel(event));
      travel = pointers.size > 1 ? Infinity : 0;
    });
    window.addEventListener("pointermove", (event) => {
      const [last, now] = [pointers.get(event.pointerId), pixel(event)];
      if (!last) return;
      const [right, down] = now.map((value, k) => value - last[k]);
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      pointers.set(event.pointerId, now);
      travel += Math.hypot(right, down);
      if (other) camera.pinch(last, now, other);
      else if (event.shiftKey || event.buttons > 1) camera.move(right, down);
      else camera.turn(0.008 * right, 0.008 * down);
      this.draw();
    });
    window.addEventListener("pointerup", (event) => {
      if (pointers.delete(event.pointerId) && travel < 4 && event.button === 0) {
        this.read(...pixel(event), event.shiftKey);
      }
    });
    window.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
    overlay.addEventListener("contextmenu", (event) => event.preventDefault());
    // One finger up or down scrolls the page, as the wheel alone does. Two are the view's.
    overlay.addEventListener("touchmove", (event) => {
      if (event.touches.length > 1 && event.cancelable) event.preventDefault();
    });
    overlay.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a touchpad's pinch comes with Ctrl
      event.preventDefault();
      const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
      // A pinch comes in steps of a few pixels, and a wheel's notch is about a hundred.
      camera.magnify(Math.exp(-0.01 * Math.min(Math.max(pixels, -20), 20)), ...pixel(event));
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
