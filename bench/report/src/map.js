// Each option of a map's menu holds every link's load.
for (const menu of document.querySelectorAll("select[data-map]")) {
  const map = document.getElementById(menu.dataset.map);
  const links = [...map.querySelectorAll("line")];
  const colours = menu.dataset.colours.split(" ");
  const show = () => {
    const loads = menu.selectedOptions[0].dataset.loads.split(" ").map(Number);
    const order = links.map((_, at) => at).sort((a, b) => loads[a] - loads[b]);
    for (const at of order) {
      const link = links[at];
      const heat = Math.sqrt(loads[link.dataset.link] / Number(menu.dataset.most));
      link.setAttribute("stroke", colours[Math.round(heat * (colours.length - 1))]);
      link.setAttribute("stroke-width", Number(menu.dataset.width) * (1 + 4 * heat));
      link.firstChild.textContent = `${link.dataset.ends}: ${(100 * loads[link.dataset.link]).toFixed(2)}%`;
      link.parentNode.append(link);
    }
  };
  links.sort((a, b) => a.dataset.link - b.dataset.link);
  menu.addEventListener("change", show);
  show();
}
// Each option of a placement's menu holds every router's share.
for (const menu of document.querySelectorAll("select[data-placement]")) {
  const routers = document.getElementById(menu.dataset.placement).querySelectorAll("circle");
  const colours = menu.dataset.colours.split(" ");
  const show = () => menu.selectedOptions[0].dataset.shares.split(" ").forEach((share, at) => {
    routers[at].style.fill = colours[Math.ceil(share * (colours.length - 1))];
  });
  menu.addEventListener("change", show);
  show();
}
