"use strict";
const policy = JSON.parse(document.getElementById("policy").textContent);
const [form, answer, notice, list, any] = ["values", "plan", "notice", "decisions", "any"].map(
  (id) => document.getElementById(id)
);
const fields = [...document.querySelectorAll("[data-place]")];

function affine([places, slopes, constant], point) {
  return places.reduce((total, place, k) => total + slopes[k] * point[place], 0) + constant;
}

// The tree is in preorder: a list of scores is a node, and a number is a region.
function select(point) {
  let at = 0;
  while (Array.isArray(policy.tree[at])) {
    const scores = policy.tree[at++].map((j) => (j < 0 ? 0 : affine(policy.scores[j], point)));
    const way = scores.reduce((best, score, k) => (score < scores[best] ? k : best), 0);
    for (let open = way; open > 0; at++) open += (policy.tree[at].length ?? 0) - 1;
  }
  return policy.assignment[policy.tree[at]];
}

function caveat(point) {
  const set = policy.possible;
  if (!set) return "";
  const z = point.map((value, i) => (value - set.origin[i]) / set.scale[i]);
  while (set.complete && z.length < set.lb.length) z.push(0);
  for (const [place, floor] of set.floors) z[place] = Math.max(z[place], affine(floor, z));
  const inside =
    z.every((value, i) => set.lb[i] <= value && value <= set.ub[i]) &&
    set.rows.every((row) => affine(row, z) <= 0);
  if (!inside) return "These values are not among the possible cases, so the promise does not cover them.";
  return set.complete || fields.length < 2 ? "" : "Each value is within its range. This page cannot check that they are possible together.";
}

function show(plan) {
  const rows = document.createElement("tbody");
  policy.plans[plan].forEach((value, j) => {
    if (value === "0" && policy.decisions.length > 20) return;
    const row = rows.appendChild(document.createElement("tr"));
    for (const text of [policy.decisions[j], value]) row.insertCell().textContent = text;
  });
  list.replaceChildren(rows);
  any.value = plan;
}

function update(event) {
  event?.preventDefault();
  const point = new Array(policy.size).fill(0);
  for (const field of fields) {
    const place = Number(field.dataset.place);
    if (field.tagName === "SELECT") point[place + field.selectedIndex] = 1;
    else point[place] = field.valueAsNumber;
  }
  const missing = fields.find((field) => !Number.isFinite(point[field.dataset.place]));
  if (missing) {
    answer.textContent = "";
    notice.textContent = `Enter a number for ${missing.name}.`;
    return list.replaceChildren();
  }
  const plan = select(point);
  answer.textContent = `Use plan ${plan}`;
  notice.textContent = caveat(point);
  show(plan);
}

policy.plans.forEach((_, plan) => any.add(new Option(`plan ${plan}`, plan)));
any.addEventListener("change", () => {
  answer.textContent = `Plan ${any.value}, for a look`;
  notice.textContent = "";
  show(Number(any.value));
});
// An input named like a member of the form would hide that member.
for (const kind of ["input", "submit"]) EventTarget.prototype.addEventListener.call(form, kind, update);
update();
