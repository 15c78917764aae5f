// The viewer's drawing: the part and its dots with WebGL 2.

const VERTEX_SHADER = `#version 300 es
in vec3 place;
in vec4 tint;
in float roles; // a bit for each
in vec2 levels;
uniform mat3 view;
uniform vec3 target;
uniform vec2 scale;
uniform float dotSize;
out vec3 point;
out vec4 ownColour;
flat out int ownRoles;
out vec2 ownLevels;
void main() {
  point = place;
  ownColour = tint;
  ownRoles = int(roles);
  ownLevels = levels;
  float lift = dotSize > 0.0 ? 0.008 : 0.0; // or the surface would hide the dots that lie on it
  gl_Position = vec4(((place - target) * view).xy * scale, -0.25 * ((place * view).z + lift), 1);
  gl_PointSize = dotSize;
}`;

const FRAGMENT_SHADER = `#version 300 es
precision highp float;
in vec3 point;
in vec4 ownColour;
flat in int ownRoles;
in vec2 ownLevels;
uniform mat3 view;
uniform vec4 cut;
uniform vec3 material, voxelsLow, voxelsHigh, roleColours[8];
uniform vec2 sector; // of a dot: which one is drawn, and of how many
uniform float dotSize, opacity, shading, stripe, over;
uniform bool byVoxels, byLevels;
uniform highp sampler3D codes;
uniform sampler2D palette;
out vec4 colour;

// A face's roles colour it in turn, and leave a turn to the region of cells beneath.
vec3 striped(vec3 beneath, bool inRegion) {
  int count = inRegion ? 1 : 0;
  for (int n = 0; n < 8; n++) count += (ownRoles >> n) & 1;
  int turn = int((gl_FragCoord.x + gl_FragCoord.y) / stripe) % max(count, 1);
  for (int n = 0; n < 8; n++) {
    if (((ownRoles >> n) & 1) == 1 && turn-- == 0) return roleColours[n];
  }
  return beneath;
}

void main() {
  vec3 normal = normalize(cross(dFdx(point), dFdy(point)));
  if (dot(point, cut.xyz) > cut.w) discard;
  if (dotSize > 0.0) {
    vec2 offset = gl_PointCoord - 0.5;
    float around = fract(atan(offset.x, offset.y + 1e-6) / 6.2831853);
    if (length(offset) > 0.5 || floor(around * sector.y) != sector.x) discard;
    colour = vec4(ownColour.rgb, opacity);
    return;
  }
  vec3 base = material;
  int code = 0;
  if (byVoxels) {
    vec3 inside = point - 2e-4 * normal; // a face often lies just between two voxels
    vec3 voxel = (inside - voxelsLow) / (voxelsHigh - voxelsLow);
    code = int(round(255.0 * textureLod(codes, voxel, 0.0).r));
    if (byLevels) { // as in codeOnSurface
      code = ownLevels.x > over ? 255 : 2 + int(round(252.0 * clamp(ownLevels.x, 0.0, 1.0)));
      if (ownLevels.y > 0.5) code = 1;
    }
    base = texelFetch(palette, ivec2(code, 0), 0).rgb;
  }
  base = striped(mix(base, ownColour.rgb, ownColour.a), code > 1);
  vec3 seen = normal * view;
  float light = 0.38 + 0.46 * max(dot(seen, vec3(-0.35, 0.65, 0.67)), 0.0) + 0.25 * seen.z;
  colour = vec4(base * mix(1.0, light, shading), 1);
}`;

const CUT_COLOUR = [1, 0.65, 0.2];
const NO_CUT = [0, 0, 0, 1];
const NONE = [0, 0, 0, 0];
const [PLACE, TINT, ROLES, LEVELS] = [0, 1, 2, 3];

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
    this.roles = this.buffer(new Uint8Array(scene.corners.length / 3));
    this.levels = scene.levels ? this.buffer(scene.levels) : NONE;
    this.plane = this.buffer(new Float32Array(12));
    this.dots = [];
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
    gl.bindAttribLocation(this.program, ROLES, "roles");
    gl.bindAttribLocation(this.program, LEVELS, "levels");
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

  /** `colours` maps CAD faces to their own colours. Up to 8 `roles` each cover some `faces`. */
  tintFaces(colours, roles) {
    const tints = new Uint8Array(12 * this.scene.faces.length);
    const bits = new Uint8Array(3 * this.scene.faces.length);
    this.scene.faces.forEach((face, triangle) => {
      const own = roles.reduce((sum, { faces }, n) => sum | (faces.has(face) << n), 0);
      bits.fill(own, 3 * triangle, 3 * triangle + 3);
      if (!colours[face]) return;
      const tint = [...colours[face].map((value) => 255 * value), 255];
      for (let corner = 0; corner < 3; corner++) tints.set(tint, 12 * triangle + 4 * corner);
    });
    this.buffer(tints, this.tints);
    this.buffer(bits, this.roles);
    this.gl.uniform3fv(this.uniform("roleColours"), roles.flatMap(({ colour }) => colour));
  }

  /** A place that several kinds mark is cut into a sector for each, so that none hides another. */
  loadDots(marks) {
    const [places, groups] = [new Map(), new Map()];
    for (const mark of marks) {
      for (const place of mark.dots) {
        if (!places.has(`${place}`)) places.set(`${place}`, { place, kinds: new Map() });
        places.get(`${place}`).kinds.set(mark.kind, mark);
      }
    }
    for (const { place, kinds } of places.values()) {
      [...kinds.values()].forEach((mark, n) => {
        const key = [mark.kind, n, kinds.size].join();
        if (!groups.has(key)) groups.set(key, { ...mark, sector: [n, kinds.size], dots: [] });
        groups.get(key).dots.push(place);
      });
    }
    for (const { buffer } of this.dots) this.gl.deleteBuffer(buffer);
    this.dots = [...groups.values()].reverse(); // the first belongs on top
    for (const group of this.dots) group.buffer = this.buffer(new Float32Array(group.dots.flat()));
  }

  /** `values` is a buffer with `size` numbers for each vertex, or an array of four for all. */
  attribute(index, values, size, type, isShare = false) {
    const { gl } = this;
    if (Array.isArray(values)) {
      gl.disableVertexAttribArray(index);
      gl.vertexAttrib4fv(index, values);
    } else {
      gl.bindBuffer(gl.ARRAY_BUFFER, values);
      gl.enableVertexAttribArray(index);
      gl.vertexAttribPointer(index, size, type, isShare, 0, 0);
    }
  }

  drawArrays(mode, places, count, tint, roles = NONE, levels = NONE) {
    const { gl } = this;
    this.attribute(PLACE, places, 3, gl.FLOAT);
    this.attribute(TINT, tint, 4, gl.UNSIGNED_BYTE, true);
    this.attribute(ROLES, roles, 1, gl.UNSIGNED_BYTE);
    this.attribute(LEVELS, levels, 2, gl.FLOAT);
    gl.uniform1i(this.uniform("byLevels"), levels !== NONE);
    gl.drawArrays(mode, 0, count);
  }

  draw(camera, cut, byVoxels) {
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
    gl.uniform1f(this.uniform("over"), scene.over ?? 0);
    gl.uniform1f(this.uniform("stripe"), 9 * devicePixelRatio);
    gl.uniform4fv(this.uniform("cut"), plane);
    // Every layer of the surface flips the stencil, seen or not. Where it ends up set, the line
    // of sight crosses what is left of the surface an odd number of times, and so the cut too.
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.STENCIL_TEST);
    gl.stencilFunc(gl.ALWAYS, 0, 1);
    gl.stencilOp(gl.KEEP, gl.INVERT, gl.INVERT);
    const count = scene.corners.length / 3;
    this.drawArrays(gl.TRIANGLES, this.surface, count, this.tints, this.roles, this.levels);
    if (cut) this.fillCut(cut, byVoxels);
    gl.disable(gl.STENCIL_TEST);
    gl.uniform4fv(this.uniform("cut"), plane);
    this.drawDots();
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
  drawDots() {
    const { gl } = this;
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthMask(false);
    for (const isBehind of [true, false]) {
      gl.depthFunc(isBehind ? gl.GEQUAL : gl.LESS);
      for (const { dots, buffer, sector, colour, size, faint } of this.dots) {
        const pixels = (dots.length < 60 ? 2.6 : 1.7) * (sector[1] > 1 ? 5 : size);
        gl.uniform1f(this.uniform("dotSize"), pixels * devicePixelRatio);
        gl.uniform1f(this.uniform("opacity"), isBehind ? faint : 1);
        gl.uniform2fv(this.uniform("sector"), sector);
        this.drawArrays(gl.POINTS, buffer, dots.length, [...rgbOf(colour), 1]);
      }
    }
    gl.depthMask(true);
    gl.disable(gl.BLEND);
  }
}
