// Runs in the browser on each of a map's events, and tells Python of the few that matter.
// Given: plot, pan (its tool), markers (the receptors' data), box (which has a tag while one is to be drawn),
// and two models whose tags carry messages.
const {x_range, y_range, inner_height} = plot
const state = (plot._gelca ??= {held: -1})
const drawsBox = box.tags.length > 0
const scale = (y_range.end - y_range.start) / inner_height

function markerAt(x, y) {
  let nearest = -1
  let reach = 14 * scale
  for (let n = 0; n < markers.data.x.length; n++) {
    const distance = Math.hypot(markers.data.x[n] - x, markers.data.y[n] - y)
    if (distance <= reach) [nearest, reach] = [n, distance]
  }
  return nearest
}

function viewChanged() {
  clearTimeout(state.timer)
  state.timer = setTimeout(() => {
    const {inner_width: width, inner_height: height} = plot
    if (!(width > 20 && height > 20)) return
    // Both axes keep one scale, whatever the shape of the window.
    const [x, y] = [(x_range.start + x_range.end) / 2, (y_range.start + y_range.end) / 2]
    const [across, up] = [(x_range.end - x_range.start) / width, (y_range.end - y_range.start) / height]
    const perPixel = state.moves === plot.tags[0] ? across : Math.max(across, up) // show all that Python asks for
    state.moves = plot.tags[0]
    if (Math.abs(across / up - 1) > 1e-3) {
      x_range.setv({start: x - (perPixel * width) / 2, end: x + (perPixel * width) / 2})
      y_range.setv({start: y - (perPixel * height) / 2, end: y + (perPixel * height) / 2})
    }
    view_messages.tags = [plot.tags[0], x, y, perPixel, width, height]
  }, 160)
}

switch (cb_obj.event_name) {
  case "tap":
    pointer_messages.tags = ["tap", markerAt(cb_obj.x, cb_obj.y), cb_obj.x, cb_obj.y, Date.now()]
    break
  case "mousemove":
    // Before a drag begins, or its first step would still move the map.
    if (!state.dragging) pan.active = !drawsBox && markerAt(cb_obj.x, cb_obj.y) < 0
    break
  case "panstart":
    state.dragging = true
    // A drag that starts on a marker moves the marker; any other moves the map.
    state.held = drawsBox ? -1 : markerAt(cb_obj.x, cb_obj.y)
    state.corner = drawsBox ? [cb_obj.x, cb_obj.y] : null
    if (state.held >= 0 || drawsBox) pan.active = false
    break
  case "pan":
    if (state.corner) {
      const [left, right] = [state.corner[0], cb_obj.x].sort((a, b) => a - b)
      const [bottom, top] = [state.corner[1], cb_obj.y].sort((a, b) => a - b)
      box.setv({left, right, bottom, top, visible: true}, {sync: false})
    }
    if (state.held >= 0) {
      markers.data.x[state.held] = cb_obj.x
      markers.data.y[state.held] = cb_obj.y
      markers.change.emit()
    }
    break
  case "panend":
    state.dragging = false
    if (state.corner) {
      pointer_messages.tags = ["box", ...state.corner, cb_obj.x, cb_obj.y, Date.now()]
      box.setv({visible: false}, {sync: false})
      state.corner = null
      pan.active = true
    }
    if (state.held >= 0) {
      pointer_messages.tags = ["drag", state.held, cb_obj.x, cb_obj.y, Date.now()]
      state.held = -1
      pan.active = true
    }
    break
  default:
    viewChanged()
}
