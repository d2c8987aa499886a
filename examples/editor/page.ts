export const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement

/** Strings among the children stay text, whoever wrote them. */
export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = Object.assign(document.createElement(tag), { className })
  made.append(...children)
  return made
}
