// Prepares a Leaflet map for one result, and returns the functions that leaflet.py calls.
// Text reaches the page only through textContent. branca reads this file as a Jinja template, so
// no opening brace may be followed at once by another, by a percent sign or by a hash.
function (map, setting) {
  "use strict";

  // Above the tiles (200) and below the layers that users add (400).
  const PANES = { image: 350, polygons: 360, lines: 370, points: 380 };
  // In pixels: the longest scale bar, the largest pop-up, and the height of the legend below it.
  const LONGEST_BAR = 90, POP_UP = 260, LEGEND = 110;
  const [[, west], [, east]] = setting.bounds;
  const images = [];

  function element(tag, className, parent, text) {
    const made = L.DomUtil.create(tag, className, parent);
    made.textContent = text || "";
    return made;
  }

  function control(position, content) {
    const made = L.control({ position: position });
    made.onAdd = () => content;
    made.addTo(map);
    return content;
  }

  // Leaflet's own scale bar knows only metres and feet on the Earth.
  function addScale() {
    const box = control("bottomleft", element("div", "leaflet-control-scale ppgeo-scale"));
    const label = element("div", "", box), bar = element("div", "ppgeo-bar", box);
    box.title = "The scale in the middle of the map";
    function update() {
      const middle = map.getSize().divideBy(2);
      const ends = [middle, middle.add([1, 0])].map((at) => map.containerPointToLatLng(at));
      const pixel = map.distance(...ends) * setting.unit_length;
      const power = 10 ** Math.floor(Math.log10(pixel * LONGEST_BAR));
      const length = power * ([5, 2].find((step) => step * power <= pixel * LONGEST_BAR) || 1);
      const number = length.toLocaleString("en", { maximumSignificantDigits: 1 });
      const plural = setting.unit.includes(" ") && number !== "1" ? "s" : "";
      bar.style.width = Math.round(length / pixel) + "px";
      label.textContent = number + " " + setting.unit + plural;
    }
    map.on("move resize", update).whenReady(update);
  }

  function addRamp(legend, entry) {
    element("div", "ppgeo-label", entry, legend.label);
    const ramp = element("div", "ppgeo-ramp", entry);
    ramp.style.background = "linear-gradient(to right," + legend.stops.join() + ")";
    // As in the figure, a pointed end says that values go beyond it.
    if (["min", "both"].includes(legend.extend)) {
      const style = { right: "100%", borderRightColor: legend.stops[0] };
      Object.assign(element("div", "ppgeo-end", ramp).style, style);
    }
    if (["max", "both"].includes(legend.extend)) {
      const style = { left: "100%", borderLeftColor: legend.stops.at(-1) };
      Object.assign(element("div", "ppgeo-end", ramp).style, style);
    }
    const ticks = element("div", "ppgeo-ticks", entry);
    ticks.style.height = legend.ticks.some(([, text]) => text.includes("\n")) ? "33px" : "19px";
    for (const [share, text] of legend.ticks) {
      element("div", "ppgeo-tick", ticks, text).style.left = 100 * share + "%";
    }
  }

  function addSlider(layer, content, entry) {
    const label = element("div", "ppgeo-label", entry, content.labels[0]);
    const slider = element("input", "ppgeo-slider", entry);
    Object.assign(slider, { type: "range", min: 0, max: content.urls.length - 1, value: 0 });
    slider.setAttribute("aria-label", "Time");
    slider.oninput = () => {
      layer.setUrl(content.urls[slider.value]);
      label.textContent = content.labels[slider.value];
    };
    // Dragging the slider must not drag the map.
    L.DomEvent.disableClickPropagation(slider);
  }

  // The layer's entry is in the legend while the layer is on the map.
  function explain(layer, content) {
    const entry = element("div", "ppgeo-entry");
    if (content.urls) addSlider(layer, content, entry);
    if (content.legend) addRamp(content.legend, entry);
    for (const remark of content.remarks || []) element("div", "ppgeo-remark", entry, remark);
    if (!entry.firstChild) return;
    layer.on("add", () => map.ppgeoLegend[content.legend ? "prepend" : "append"](entry));
    layer.on("remove", () => entry.remove());
  }

  function withPopUps(shapes, content) {
    const rows = new Map(shapes.map((shape, i) => [shape, content.rows[i]]));
    function table(shape) {
      const made = element("table", "ppgeo-table");
      content.columns.forEach((column, i) => {
        const line = made.insertRow();
        element("th", "", line, column);
        element("td", "", line, rows.get(shape)[i]);
      });
      return made;
    }
    const options = { maxWidth: POP_UP, maxHeight: POP_UP, autoPanPaddingBottomRight: [5, LEGEND] };
    return L.featureGroup(shapes).bindPopup(table, options);
  }

  const makers = {
    image(content, pane) {
      const layer = L.imageOverlay(content.url, content.bounds, { opacity: content.opacity, pane });
      // Enlarged cells stay sharp. A shrunk image is blended, or thin lines would drop out.
      function sharpen() {
        const image = layer.getElement();
        image?.classList.toggle("ppgeo-enlarged", parseFloat(image.style.width) >= image.naturalWidth);
      }
      map.on("zoomend", sharpen);
      // One at a time, since blended colours match no legend. The list must finish its click first.
      layer.on("add", () => setTimeout(() => {
        if (map.hasLayer(layer)) images.forEach((other) => other === layer || other.remove());
      }));
      images.push(layer);
      return layer.on("load add", sharpen);
    },
    lines(content, pane) {
      return L.polyline(content.lines, { color: "#333", weight: 1, interactive: false, pane });
    },
    polygons(content, pane) {
      const shapes = content.polygons.map((rings, i) => {
        const style = content.fills
          ? { color: "white", weight: 1, fillColor: content.fills[i], fillOpacity: content.opacity }
          : { color: "black", weight: 2, fillOpacity: 0 };
        const flag = content.flagged?.[i] ? { color: "red", weight: 3 } : null;
        return L.polygon(rings, { ...style, ...flag, pane });
      });
      const raise = () => shapes.forEach((shape, i) => content.flagged?.[i] && shape.bringToFront());
      return withPopUps(shapes, content).on("add", raise);
    },
    points(content, pane) {
      const style = { color: "black", fillColor: "white", fillOpacity: 1, pane };
      const markers = content.points.map((at) => L.circleMarker(at, style));
      // Many markers are small, so as not to hide the colours, and grow as the zoom parts them.
      function resize() {
        const [from, to] = setting.bounds.map((corner) => map.project(corner));
        const room = Math.sqrt(Math.abs((to.x - from.x) * (to.y - from.y)) / markers.length);
        const radius = Math.min(Math.max(room / 10, 0.9), 4);
        markers.forEach((marker) => marker.setStyle({ radius: radius, weight: radius / 4 }));
      }
      map.on("zoomend", resize).whenReady(resize);
      return withPopUps(markers, content);
    },
  };

  // Leaflet draws longitude -179 a whole world away from 181, where this result lies. So each
  // line, ring or point that users add is moved to its nearest repeat.
  function bringNear(layer) {
    const near = (at, to) => L.latLng(at.lat, at.lng - 360 * Math.round((at.lng - to) / 360));
    function moved(line) {
      if (!line.length || Array.isArray(line[0])) return line.map(moved);
      // A step of over 300 degrees, short of a full turn, is one across 180.
      let turns = 0;
      const whole = line.map((at, i) => {
        const step = i ? at.lng - line[i - 1].lng : 0;
        if (Math.abs(step) > 300 && Math.abs(step) < 359.999999) turns += Math.sign(step);
        return L.latLng(at.lat, at.lng - 360 * turns);
      });
      const middle = L.latLngBounds(whole).getCenter();
      const shift = near(middle, (west + east) / 2).lng - middle.lng;
      return whole.map((at) => L.latLng(at.lat, at.lng + shift));
    }
    if (layer.options?.pane?.startsWith("ppgeo") || layer instanceof L.DivOverlay) return;
    if (layer.getLatLngs) layer.setLatLngs(moved(layer.getLatLngs()));
    else if (layer.setLatLng) layer.setLatLng(near(layer.getLatLng(), (west + east) / 2));
  }

  if (setting.passes_tiles) L.Projection.SphericalMercator.MAX_LATITUDE = 89.9999;
  if (setting.fits) map.fitBounds(setting.bounds, { animate: false });
  if (!map.ppgeoLegend) {
    element("style", "", document.head, setting.style);
    map.getContainer().classList.add("ppgeo-map");
    for (const [kind, level] of Object.entries(PANES)) {
      map.createPane("ppgeo-" + kind).style.zIndex = level;
    }
    if (!setting.has_scale) addScale();
    map.ppgeoLegend = control("bottomright", element("div", "ppgeo-legend"));
  }
  if (!setting.is_sheet && (west < -180 || east > 180)) {
    map.eachLayer(bringNear).on("layeradd", (event) => bringNear(event.layer));
  }

  return {
    layer(content) {
      const layer = makers[content.kind](content, "ppgeo-" + content.kind);
      explain(layer, content);
      return layer;
    },
    list(entries) {
      if (!entries.length) return;
      const list = L.control.layers(null, null, { autoZIndex: false });
      const isChoice = entries.filter(([, , isOverlay]) => !isOverlay).length > 1;
      for (const [layer, name, isOverlay] of entries) {
        // Leaflet takes a name for HTML.
        const html = element("span", "", null, name).innerHTML;
        if (isOverlay) list.addOverlay(layer, html);
        else if (isChoice) list.addBaseLayer(layer, html);
      }
      list.addTo(map);
    },
  };
}
