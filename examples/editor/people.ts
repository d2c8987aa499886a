import type { Awareness } from 'y-protocols/awareness'
import { byId, element } from './page.js'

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

/** Tabs that share a store and a channel pass on each other's edits, so to the server they are one user. */
export const account = localStorage.getItem('account') ?? pick(ANIMALS)
localStorage.setItem('account', account)

/** Each new tab takes the next colour, and keeps it across reloads. */
function localUser(): User {
  const known = sessionStorage.getItem('user')
  if (known) return JSON.parse(known) as User
  const colors = Object.entries(COLORS)
  const turn = Number(localStorage.getItem('turn') ?? ANIMALS.indexOf(account) + 1)
  const [colorName, color] = colors[turn % colors.length] as [string, string]
  const user = { name: `${colorName} ${account}`, color }
  localStorage.setItem('turn', String(turn + 1))
  sessionStorage.setItem('user', JSON.stringify(user))
  return user
}

/** Others can send any JSON as their presence, and the editor pastes the colour into a style attribute. */
function checked(user: unknown): User {
  const { name, color } = Object(user) as Record<string, unknown>
  return {
    name: typeof name === 'string' && name.trim() ? name.slice(0, 40) : 'Guest',
    color: typeof color === 'string' && /^#[\da-f]{6}$/i.test(color) ? color : '#64748b',
  }
}

function row({ name, color }: User, isLocal: boolean): HTMLElement {
  const initials = name.match(/(?<!\S)\S/gu)?.slice(0, 2) ?? []
  const avatar = element('span', 'avatar', initials.join(''))
  avatar.style.background = color
  avatar.ariaHidden = 'true'
  return element('li', isLocal ? 'you' : 'other', avatar, element('span', 'name', name))
}

/** Call this before the editor is made, so that each state is checked before the editor reads it. */
export function showPeople(awareness: Awareness): void {
  awareness.on('change', () => {
    const rows = [...awareness.getStates()].map(([clientId, state]) => {
      const user = checked(state.user)
      awareness.states.set(clientId, { ...state, user })
      return row(user, clientId === awareness.clientID)
    })
    byId('people').replaceChildren(...rows)
  })
  awareness.setLocalStateField('user', localUser())
}
