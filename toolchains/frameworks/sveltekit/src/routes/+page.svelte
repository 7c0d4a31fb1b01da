<script lang="ts">
  import { onMount } from 'svelte';
  import { probe } from '@app/probe';

  let text = $state('');
  onMount(() => void probe().then((result) => (text = result)));
</script>

<output>{text}</output>
