// Starts whichever page this is. A failure is shown in the picture's place.

addEventListener("error", (event) => say(event.error?.message ?? event.message));
addEventListener("unhandledrejection", (event) => say(event.reason.message));

for (const other of document.querySelectorAll(`[data-page]:not([data-page="${data.page}"])`)) other.remove();
(data.page === "live" ? showLive : showResult)();
