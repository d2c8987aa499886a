import type { Awareness } from 'y-protocols/awareness'

/** The shape that y-codemirror.next reads from each presence state. */
interface User {
  name: string
  color: string
}

const COLORS = {
  Amber: '#b45309',
  Azure: '#0369a1',
  Coral: '#d43f3a',
  Green: '#15803d',
  Indigo: '#4f46e5',
  Pink: '#c0267c',
  Teal: '#0f766e',
  Violet: '#7c3aed',
}
const ANIMALS = ['Badger', 'Crane', 'Fox', 'Gecko', 'Heron', 'Ibis', 'Lynx', 'Marten', 'Otter', 'Wren']

const pick = <T>(items: T[]): T => items[Math.floor(Math.random() * items.length)] as T

/** Each tab is a user of its own, and stays the same one across reloads. */
function localUser(): User {
  const [colorName, color] = pick(Object.entries(COLORS))
  const user =
    sessionStorage.getItem('user') ?? JSON.stringify({ name: `${colorName} ${pick(ANIMALS)}`, color })
  sessionStorage.setItem('user', user)
  return JSON.parse(user) as User
}

/** Others can send any JSON as their presence, and the editor pastes the colour into a style attribute. */
function checked(user: unknown): User {
  const { name, color } = Object(user) as Record<string, unknown>
  return {
    name: typeof name === 'string' && name.trim() ? name.slice(0, 40) : 'Guest',
    color: typeof color === 'string' && /^#[\da-f]{6}$/i.test(color) ? color : '#64748b',
  }
}

function element(tag: string, className: string, textContent = ''): HTMLElement {
  return Object.assign(document.createElement(tag), { className, textContent })
}

function row({ name, color }: User, isLocal: boolean): HTMLElement {
  const initials = name.match(/(?<!\S)\S/gu)?.slice(0, 2) ?? []
  const avatar = element('span', 'avatar', initials.join(''))
  avatar.style.background = color
  avatar.ariaHidden = 'true'
  const item = element('li', isLocal ? 'you' : 'other')
  item.append(avatar, element('span', 'name', name))
  return item
}

/** Call this before the editor is made, so that each state is checked before the editor reads it. */
export function showPeople(awareness: Awareness): void {
  const list = document.getElementById('people') as HTMLElement
  awareness.on('change', () => {
    const rows = [...awareness.getStates()].map(([clientId, state]) => {
      const user = checked(state.user)
      awareness.states.set(clientId, { ...state, user })
      return row(user, clientId === awareness.clientID)
    })
    list.replaceChildren(...rows)
  })
  awareness.setLocalStateField('user', localUser())
}
