// The viewer's drawing: the part and its dots with WebGL 2, and arrows and names on top of them.

const VERTEX_SHADER = `#version 300 es
in vec3 place;
in vec4 tint;
uniform mat3 view;
uniform vec3 target;
uniform vec2 scale;
uniform float dotSize;
out vec3 point;
out vec4 ownColour;
void main() {
  point = place;
  ownColour = tint;
  float lift = dotSize > 0.0 ? 0.008 : 0.0; // or the surface would hide the dots that lie on it
  gl_Position = vec4(((place - target) * view).xy * scale, -0.25 * ((place * view).z + lift), 1);
  gl_PointSize = dotSize;
}`;

const FRAGMENT_SHADER = `#version 300 es
precision highp float;
in vec3 point;
in vec4 ownColour;
uniform mat3 view;
uniform vec4 cut;
uniform vec3 material, voxelsLow, voxelsHigh;
uniform float dotSize, opacity, shading;
uniform bool byVoxels;
uniform highp sampler3D codes;
uniform sampler2D palette;
out vec4 colour;
void main() {
  vec3 normal = normalize(cross(dFdx(point), dFdy(point)));
  if (dot(point, cut.xyz) > cut.w) discard;
  if (dotSize > 0.0) {
    if (length(gl_PointCoord - 0.5) > 0.5) discard;
    colour = vec4(ownColour.rgb, opacity);
    return;
  }
  vec3 base = material;
  if (byVoxels) {
    vec3 inside = point - 2e-4 * normal; // a face often lies just between two voxels
    float code = textureLod(codes, (inside - voxelsLow) / (voxelsHigh - voxelsLow), 0.0).r;
    base = texelFetch(palette, ivec2(round(255.0 * code), 0), 0).rgb;
  }
  vec3 seen = normal * view;
  float light = 0.38 + 0.46 * max(dot(seen, vec3(-0.35, 0.65, 0.67)), 0.0) + 0.25 * seen.z;
  colour = vec4(mix(base, ownColour.rgb, ownColour.a) * mix(1.0, light, shading), 1);
}`;

const CUT_COLOUR = [1, 0.65, 0.2];
const NO_CUT = [0, 0, 0, 1];
const [PLACE, TINT] = [0, 1];

const rgbOf = (hex) => [1, 3, 5].map((n) => parseInt(hex.slice(n, n + 2), 16) / 255);

class Painter {
  /** Throws where there is no WebGL 2. */
  constructor(canvas, scene) {
    const options = { stencil: true, alpha: false, preserveDrawingBuffer: true };
    const gl = (this.gl = canvas.getContext("webgl2", options));
    if (!gl) throw new Error("no WebGL 2");
    this.scene = scene;
    this.link();
    this.surface = this.buffer(scene.corners);
    this.tints = this.buffer(new Uint8Array((4 * scene.corners.length) / 3));
    this.plane = this.buffer(new Float32Array(12));
    this.dots = scene.marks.map((mark) => this.buffer(new Float32Array(mark.dots.flat())));
    this.loadVoxels(scene.voxels ?? { counts: [1, 1, 1], codes: new Uint8Array(1), palette: [] });
  }

  link() {
    const { gl } = this;
    this.program = gl.createProgram();
    const sources = [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]];
    for (const [type, source] of sources) {
      const shader = gl.createShader(type);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.bindAttribLocation(this.program, PLACE, "place");
    gl.bindAttribLocation(this.program, TINT, "tint");
    gl.linkProgram(this.program);
    if (!gl.getProgramParameter(this.program, gl.LINK_STATUS)) {
      throw new Error(gl.getProgramInfoLog(this.program));
    }
    gl.useProgram(this.program);
  }

  uniform(name) {
    return this.gl.getUniformLocation(this.program, name);
  }

  buffer(values, buffer = this.gl.createBuffer()) {
    this.gl.bindBuffer(this.gl.ARRAY_BUFFER, buffer);
    this.gl.bufferData(this.gl.ARRAY_BUFFER, values, this.gl.STATIC_DRAW);
    return buffer;
  }

  texture(name, unit, type) {
    const { gl } = this;
    gl.activeTexture(gl.TEXTURE0 + unit);
    gl.bindTexture(type, gl.createTexture());
    for (const filter of [gl.TEXTURE_MIN_FILTER, gl.TEXTURE_MAG_FILTER]) {
      gl.texParameteri(type, filter, gl.NEAREST);
    }
    for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T, gl.TEXTURE_WRAP_R]) {
      gl.texParameteri(type, wrap, gl.CLAMP_TO_EDGE);
    }
    gl.uniform1i(this.uniform(name), unit);
  }

  loadVoxels({ counts, codes, palette, bounds }) {
    const { gl } = this;
    gl.pixelStorei(gl.UNPACK_ALIGNMENT, 1);
    this.texture("codes", 0, gl.TEXTURE_3D);
    gl.texImage3D(gl.TEXTURE_3D, 0, gl.R8, ...counts, 0, gl.RED, gl.UNSIGNED_BYTE, codes);
    const colours = new Uint8Array(3 * 256);
    colours.set(palette.flat());
    this.texture("palette", 1, gl.TEXTURE_2D);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGB8, 256, 1, 0, gl.RGB, gl.UNSIGNED_BYTE, colours);
    if (!bounds) return;
    gl.uniform3fv(this.uniform("voxelsLow"), bounds[0]);
    gl.uniform3fv(this.uniform("voxelsHigh"), bounds[1]);
  }

  /** `colours` maps the numbers of CAD faces to the colours that cover them. */
  tintFaces(colours) {
    const tints = new Uint8Array(12 * this.scene.faces.length);
    this.scene.faces.forEach((face, triangle) => {
      if (!colours[face]) return;
      const tint = [...colours[face].map((value) => 255 * value), 255];
      for (let corner = 0; corner < 3; corner++) tints.set(tint, 12 * triangle + 4 * corner);
    });
    this.buffer(tints, this.tints);
  }

  /** `tint` is a buffer with a colour for each vertex, or one colour for all. */
  drawArrays(mode, places, count, tint) {
    const { gl } = this;
    gl.bindBuffer(gl.ARRAY_BUFFER, places);
    gl.enableVertexAttribArray(PLACE);
    gl.vertexAttribPointer(PLACE, 3, gl.FLOAT, false, 0, 0);
    if (Array.isArray(tint)) {
      gl.disableVertexAttribArray(TINT);
      gl.vertexAttrib4fv(TINT, tint);
    } else {
      gl.bindBuffer(gl.ARRAY_BUFFER, tint);
      gl.enableVertexAttribArray(TINT);
      gl.vertexAttribPointer(TINT, 4, gl.UNSIGNED_BYTE, true, 0, 0);
    }
    gl.drawArrays(mode, 0, count);
  }

  draw(camera, cut, byVoxels, kinds) {
    const { gl, scene } = this;
    const plane = cut ? [...cut.normal, cut.offset] : NO_CUT;
    const scale = [gl.canvas.clientWidth, gl.canvas.clientHeight].map((n) => 2 * camera.scale / n);
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clearColor(1, 1, 1, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT | gl.STENCIL_BUFFER_BIT);
    gl.uniformMatrix3fv(this.uniform("view"), false, camera.rows.flat());
    gl.uniform3fv(this.uniform("target"), camera.target);
    gl.uniform2fv(this.uniform("scale"), scale);
    gl.uniform3fv(this.uniform("material"), scene.material);
    gl.uniform1i(this.uniform("byVoxels"), byVoxels);
    gl.uniform1f(this.uniform("shading"), byVoxels ? 0.75 : 1);
    gl.uniform1f(this.uniform("dotSize"), 0);
    gl.uniform4fv(this.uniform("cut"), plane);
    // Every layer of the surface flips the stencil, seen or not. Where it ends up set, the line
    // of sight crosses what is left of the surface an odd number of times, and so the cut too.
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.STENCIL_TEST);
    gl.stencilFunc(gl.ALWAYS, 0, 1);
    gl.stencilOp(gl.KEEP, gl.INVERT, gl.INVERT);
    this.drawArrays(gl.TRIANGLES, this.surface, scene.corners.length / 3, this.tints);
    if (cut) this.fillCut(cut, byVoxels);
    gl.disable(gl.STENCIL_TEST);
    gl.uniform4fv(this.uniform("cut"), plane);
    this.drawDots(kinds);
  }

  fillCut({ axis, normal, offset }, byVoxels) {
    const { gl } = this;
    const [first, second] = [1, 2].map((step) => unitVector((axis + step) % 3));
    const middle = normal.map((x) => x * offset);
    const corners = [[-1, -1], [1, -1], [-1, 1], [1, 1]].flatMap(([u, v]) =>
      along(along(middle, first, u), second, v),
    );
    this.buffer(new Float32Array(corners), this.plane);
    gl.stencilFunc(gl.EQUAL, 1, 1);
    gl.stencilOp(gl.KEEP, gl.KEEP, gl.KEEP);
    gl.uniform4fv(this.uniform("cut"), NO_CUT);
    gl.uniform1f(this.uniform("shading"), 0);
    this.drawArrays(gl.TRIANGLE_STRIP, this.plane, 4, [...CUT_COLOUR, byVoxels ? 0 : 1]);
  }

  /** Those behind the surface are faint. */
  drawDots(kinds) {
    const { gl } = this;
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthMask(false);
    for (const isBehind of [true, false]) {
      gl.depthFunc(isBehind ? gl.GEQUAL : gl.LESS);
      this.scene.marks.forEach(({ kind, dots, colour, size, faint }, n) => {
        if (!kinds.has(kind) || !dots.length) return;
        const pixels = (dots.length < 60 ? 2.6 : 1.7) * size * devicePixelRatio;
        gl.uniform1f(this.uniform("dotSize"), pixels);
        gl.uniform1f(this.uniform("opacity"), isBehind ? faint : 1);
        this.drawArrays(gl.POINTS, this.dots[n], dots.length, [...rgbOf(colour), 1]);
      });
    }
    gl.depthMask(true);
    gl.disable(gl.BLEND);
  }
}

function drawArrow(pen, [x0, y0], [x1, y1], heads) {
  const angle = Math.atan2(y1 - y0, x1 - x0);
  pen.stroke(new Path2D(`M ${x0} ${y0} L ${x1} ${y1}`));
  pen.save();
  pen.translate(x1, y1);
  pen.rotate(angle);
  for (let n = 0; n < heads; n++) pen.fill(new Path2D(`M ${3 - 9 * n} 0 l -12 5 v -10 z`));
  pen.restore();
}

/** Below its place if another name is there. `taken` holds the boxes of those so far. */
function drawName(pen, name, [x, y], toTheLeft, taken) {
  const { width } = pen.measureText(name);
  const left = toTheLeft ? x - 8 - width : x + 8;
  const box = { left, right: left + width, y };
  const overlaps = (other) =>
    other.left < box.right && box.left < other.right && Math.abs(other.y - box.y) < 15;
  while (taken.some(overlaps)) box.y += 15;
  taken.push(box);
  pen.save();
  pen.strokeStyle = "white";
  pen.lineWidth = 4;
  pen.strokeText(name, box.left, box.y);
  pen.restore();
  pen.fillText(name, box.left, box.y);
}

/** The marks' arrows and names, and the three directions in a corner. */
function annotate(canvas, camera, marks) {
  const pen = canvas.getContext("2d");
  const taken = [];
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  pen.font = "13px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  pen.lineWidth = 2;
  const pointing = ([x, y], direction, length) => [
    x + length * dot(direction, camera.rows[0]),
    y - length * dot(direction, camera.rows[1]),
  ];
  for (const { anchor, arrow, isMoment, name, colour } of marks) {
    pen.strokeStyle = pen.fillStyle = colour;
    const tail = camera.pixelOf(anchor);
    const head = arrow ? pointing(tail, arrow, isMoment ? 115 : 70) : tail;
    if (arrow) drawArrow(pen, tail, head, isMoment ? 2 : 1);
    else pen.stroke(new Path2D(`M ${tail[0] - 6} ${tail[1]} a 6 6 0 1 0 0 -0.01`));
    drawName(pen, name, head, head[0] < tail[0] - 1, taken);
  }
  pen.strokeStyle = pen.fillStyle = "#6b727c";
  const origin = [45, canvas.clientHeight - 45];
  [..."xyz"].forEach((name, axis) => {
    drawArrow(pen, origin, pointing(origin, unitVector(axis), 28), 0);
    const [x, y] = pointing(origin, unitVector(axis), 38);
    pen.fillText(name, x - 3, y);
  });
}
