export { default } from '../editor/vite.config.js'
